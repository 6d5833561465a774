"""The one outer loop, the linearization, and what the loop asks of a method."""
