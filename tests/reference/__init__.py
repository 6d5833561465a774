"""The NumPy twin of the C++ core and the published methods, to be read beside the papers."""
