"""A call and its outcome as bytes, so that every kind of worker runs the same function on the same data."""

import pickle
import traceback
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from tvrestore.errors import WorkError


def pack(function: Callable[[Any], object], item: object) -> bytes:
    return pickle.dumps((function, item), pickle.HIGHEST_PROTOCOL)


def run(task: bytes) -> bytes:
    """The outcome of a packed call: its value or its exception."""
    try:
        function, item = pickle.loads(task)
        with threadpool_limits(1):
            return pickle.dumps((function(item), None, ""), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return pickle.dumps((None, _portable(error), traceback.format_exc()))


def unpack(outcome: bytes) -> object:
    """The value of a call, or its exception raised again with the worker's traceback as the cause."""
    value, error, trace = pickle.loads(outcome)
    if error is not None:
        raise error from WorkError(f"In a worker:\n{trace}")
    return value


def _portable(error: Exception) -> Exception:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return WorkError(f"{type(error).__name__}: {error}")
    return error
