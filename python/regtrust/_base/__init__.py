"""Arrays, operators and differences: what every layer uses, and which knows no solver."""
