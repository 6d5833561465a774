"""Benchmarks, each run from the repository's root as ``python -m bench.NAME``."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # For the NumPy twin.
