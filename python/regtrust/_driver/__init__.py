"""`solve`, many problems, the diagnosis of a failure, and the result."""
