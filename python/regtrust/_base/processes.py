"""Worker processes that may be killed, and that end with their parent.

The standard pool will not do. Its workers share one pipe and its lock, so one that is killed as it
writes leaves the rest waiting for good; and they outlive a parent that is killed.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.reduction import ForkingPickler
from queue import SimpleQueue
from typing import Any

from regtrust._base.threads import take_share

_TRIES = 3  # Work that ends so many workers in a row is what kills them.
_STARTING = threading.Lock()  # So that no worker inherits the far end of another's pipe.


class Processes(ThreadPoolExecutor):
    """An executor in which each thread waits on a process of its own, and repeats lost work.

    Each process first calls `prepare`, which need not pickle where processes are forked.
    """

    def __init__(self, count: int, prepare: Callable[[], Any] | None = None) -> None:
        super().__init__(count)
        self._workers = [_Worker(prepare, count) for _ in range(count)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        try:
            for worker in self._workers:
                worker.start()
                self._idle.put(worker)
            # A worker that cannot start fails here, and not once for each piece of work.
            for worker in self._workers:
                worker.call(bytes(ForkingPickler.dumps((int, (), {}))))
        except BaseException:
            self.shutdown()
            raise

    def submit(self, function: Any, /, *args: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._call, (function, args, keywords))

    def _call(self, task: tuple[Any, ...]) -> Any:
        message, worker = bytes(ForkingPickler.dumps(task)), self._idle.get()
        try:
            return worker.call(message)
        finally:
            self._idle.put(worker)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Drops whatever is unfinished, since after Ctrl-C nobody wants to wait for it."""
        super().shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.dismiss()
        super().shutdown(wait=True)
        for worker in self._workers:
            worker.reap()


class _Worker:
    def __init__(self, prepare: Callable[[], Any] | None, workers: int) -> None:
        self._arguments, self._dismissed = (prepare, workers), False
        self._process: Any = None
        self._pipe: Any = None

    def start(self) -> None:
        with _STARTING:
            if self._dismissed:
                raise BrokenProcessPool("the workers have been shut down")
            self._pipe, far = multiprocessing.Pipe()
            with far:
                process = multiprocessing.Process(target=_serve, args=(far, *self._arguments))
                process.start()
            self._process = process

    def call(self, message: bytes) -> Any:
        for _ in range(_TRIES):
            if self._process is None:
                self.start()
            try:
                self._pipe.send_bytes(message)
                reply = self._pipe.recv_bytes()
            except (EOFError, OSError):
                code = self.reap()
                continue
            value, trace = pickle.loads(reply)
            if trace:
                raise value from RuntimeError(f"in the worker process:\n{trace}")
            return value
        raise BrokenProcessPool(
            f"a worker process ended abruptly {_TRIES} times at the same work, the last with exit "
            f"code {code}; it may have run out of memory"
        )

    def dismiss(self) -> None:
        with _STARTING:
            self._dismissed = True
            if self._process is not None:
                self._process.kill()

    def reap(self) -> int | None:
        with _STARTING:
            process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode


def _serve(pipe: Any, prepare: Callable[[], Any] | None, workers: int) -> None:
    global _STARTING
    _STARTING = threading.Lock()  # The one inherited is held.
    # Ctrl-C reaches the whole process group, but only the parent should act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    take_share(workers)
    if prepare:
        prepare()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send_bytes(_reply(pipe.recv_bytes()))


def _reply(message: bytes) -> Any:
    try:
        function, args, keywords = pickle.loads(message)
        return ForkingPickler.dumps((function(*args, **keywords), ""))
    except BaseException as error:
        trace = traceback.format_exc()
        try:
            pickle.loads(reply := ForkingPickler.dumps((error, trace)))
        except Exception:
            reply = ForkingPickler.dumps((RuntimeError(f"{type(error).__name__}: {error}"), trace))
        return reply
    finally:
        # The parent ends a worker without notice, which would lose what it has printed.
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
