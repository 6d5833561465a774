"""Shows each iterate to the user's callback, and on a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from regtrust._iteration.history import State
from regtrust._iteration.status import Status, Stop

Observer = Callable[[State], Stop | None]


@contextmanager
def observer(callback: Callable[[State], Any] | None, progress: bool) -> Iterator[Observer | None]:
    bar = None
    if progress:
        from tqdm.auto import tqdm

        bar = tqdm(desc="regtrust", unit=" iterations")

    def observe(state: State) -> Stop | None:
        if bar is not None:
            bar.set_postfix(misfit=f"{state.residual_norm:.4g}", refresh=False)
            bar.update()
        try:
            if callback:
                callback(state)
        except StopIteration:
            message = "The callback stopped the solve; to resume, pass this result as x0."
            return Stop(Status.STOPPED, message)
        return None

    try:
        yield observe if callback or progress else None
    finally:
        if bar is not None:
            bar.close()
