"""The solver's messages, retold for someone who has a command's flags and not its arguments."""

from __future__ import annotations

import re

from regtrust import Result

# Those of `solve` that its advice names, and that look like plain words.
_ARGUMENTS = frozenset(["x0", "bounds", "jac", "weights"])


def retold(result: Result, advice: str, has_sigma: bool) -> str:
    """How the solve ended. After a failure, `advice` replaces what only `solve` could follow."""
    unknown = _ARGUMENTS if has_sigma else _ARGUMENTS | {"sigma"}
    kept = [
        f"{clause.rstrip('.;')}."
        for clause in re.split(r"(?<=[.;]) ", result.message)
        if not any(_is_code(word) or word.strip(".,;:'") in unknown for word in clause.split())
    ]
    return " ".join(kept if result.success else [*kept, advice])


def _is_code(word: str) -> bool:
    """Such as x_scale, method='auto' or regtrust.solve."""
    return "_" in word or "=" in word[1:] or word.startswith("regtrust.")
