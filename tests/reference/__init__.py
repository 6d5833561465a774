"""The NumPy twin of the C++ core and the published methods, written to be read beside the papers."""
