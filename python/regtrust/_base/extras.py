"""Optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def need(module: str, purpose: str, extra: str = "geo") -> Any:
    """Imports a module, or says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'{purpose} needs {module}: pip install "regtrust[{extra}]"') from error
