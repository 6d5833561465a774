"""Where a survey's work is done: here, in other processes, or on a Dask cluster."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from regtrust._base.extras import need

_T = TypeVar("_T")
_AHEAD = 64  # Tasks that are sent before their turn: enough for a cluster, and small beside memory.


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Any]:
    if scheduler:
        distributed = need("distributed", "--scheduler", "dask")
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(
                f"no Dask scheduler answers at --scheduler {scheduler}"
            ) from error
        with client:
            try:
                client.wait_for_workers(1, timeout=60)
            except TimeoutError:
                raise ConnectionError(
                    f"the scheduler at {scheduler} has no workers; start one with dask worker"
                ) from None
            yield client
    elif jobs > 1:
        from regtrust._base.processes import Processes

        with Processes(jobs) as pool:
            yield pool
    else:
        yield None


def in_order(tasks: Iterator[Callable[[], _T]], pool: Any) -> Generator[_T, None, None]:
    """What each task returns. `pool` is what `executor` gave."""
    if pool is None:
        yield from (task() for task in tasks)
        return
    options = {"pure": False} if hasattr(pool, "nthreads") else {}  # Else Dask hashes each task.
    futures = (pool.submit(task, **options) for task in tasks)
    pending = deque(itertools.islice(futures, _AHEAD))
    try:
        while pending:
            yield pending[0].result()
            pending.popleft()
            pending.extend(itertools.islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()
