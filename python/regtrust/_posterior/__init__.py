"""The evidence, and the linearized problem solved by factors or by products; its spread."""
