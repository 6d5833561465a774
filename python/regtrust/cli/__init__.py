"""The ``regtrust`` command: flags in, summary out."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from regtrust.cli import _commands, _parser, _summary

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 for success, 1 for a fit that did not succeed, and 2 for bad input."""
    flags = vars(_parser.build().parse_args(argv))
    command, as_json = getattr(_commands, flags.pop("command")), flags.pop("json")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    main_thread = threading.current_thread() is threading.main_thread()
    # A polite kill saves what is finished, as Ctrl-C does.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler) if main_thread else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            summary = command(**flags)
        _print(json.dumps(summary) if as_json else _summary.text(summary))
    except (ValueError, OSError, ImportError, MemoryError, BrokenExecutor) as error:
        print(
            f"regtrust: error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("regtrust: interrupted", file=sys.stderr)
        return 130
    finally:
        if handler is not None:
            signal.signal(signal.SIGTERM, handler)
    return 0 if summary["success"] else 1


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would try again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A broken pipe only means that the reader, such as head, has seen enough.
        if not isinstance(error, BrokenPipeError):
            raise OSError(f"cannot write the summary ({error.strerror})") from error


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if not issubclass(category, DeprecationWarning):  # Those are between libraries.
        print(f"regtrust: warning: {message}", file=sys.stderr)
