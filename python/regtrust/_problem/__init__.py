"""The arguments of a solve, as flat weighted vectors and a description of the noise."""
