"""A restoration on a thread of its own."""

import threading
from collections.abc import Callable

from qtpy.QtCore import QObject, Signal

import tvrestore

Work = Callable[[Callable[[float, float], None]], tvrestore.Result]
"""Is given the function that it reports its progress to."""


class Cancelled(Exception):
    pass


class Task(QObject):
    """Its signals arrive on the interface's thread."""

    advanced = Signal(float)
    ended = Signal(object)
    """With the result, or with the exception that ended the work."""

    def __init__(self, work: Work) -> None:
        super().__init__()
        self.cancelled = threading.Event()
        self.worker = threading.Thread(target=self._run, args=[work], daemon=True)

    def _run(self, work: Work) -> None:
        try:
            outcome: object = work(self._report)
        except Exception as error:
            outcome = error
        self.ended.emit(outcome)

    def _report(self, done: float, total: float) -> None:
        if self.cancelled.is_set():
            raise Cancelled
        self.advanced.emit(done / total)
