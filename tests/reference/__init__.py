"""The NumPy twin of the C++ core and the methods, to be read beside the papers."""
