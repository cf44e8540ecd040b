"""Slow work in a thread, so that a node goes on answering."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
_TURN = 0.0005  # s for which the thread may keep the interpreter from the node; Python's is 0.005


class Worker(Generic[_Result]):
    """One job at a time. Of those that come meanwhile, only the last is done."""

    def __init__(self) -> None:
        self._running: Future[_Result] | None = None
        self._next: Callable[[], _Result] | None = None

    @property
    def busy(self) -> bool:
        return self._running is not None

    def submit(self, job: Callable[[], _Result]) -> None:
        self._next = job
        self._start()

    def collect(self) -> _Result | None:
        """The result of a job that has ended since the last call. Raises what the job raised."""
        ended = self._running
        if ended is None or not ended.done():
            return None
        self._running = None
        self._start()
        return ended.result()

    def _start(self) -> None:
        if self._running is None and self._next:
            sys.setswitchinterval(_TURN)
            job, self._next, self._running = self._next, None, Future()
            # A daemon, because an executor's thread would hold up the node's exit.
            threading.Thread(target=_run, args=(job, self._running), daemon=True).start()


def _run(job: Callable[[], _Result], future: Future[_Result]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
