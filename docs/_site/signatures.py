"""A Griffe extension that keeps private names out of the signatures in the API reference."""

from __future__ import annotations

import importlib
from typing import Any

import griffe


class PublicSignatures(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        """Shows a default such as `_AUTO` by its value."""
        for parameter in func.parameters:
            default = parameter.default
            private = isinstance(default, griffe.ExprName) and default.name.startswith("_")
            if private and func.parent is func.module and not func.name.startswith("_"):
                module = importlib.import_module(func.module.path)
                parameter.default = repr(getattr(module, default.name))

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Hides the constructor of a class that documents no parameters, as results do."""
        text = cls.docstring.value if cls.docstring else ""
        if "__init__" in cls.members and "Parameters\n---" not in text:
            cls.del_member("__init__")
