"""Running the trained networks in `weights/`, with ONNX Runtime. calibration/retrain.py makes them."""

import os
import threading
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.execution.threads import own_cores

_building = threading.Lock()


def run(name: str, **inputs: Floats) -> list[Floats]:
    with _building:
        session = _session(name, own_cores())
    return list(session.run(None, {key: np.ascontiguousarray(it, np.float32) for key, it in inputs.items()}))


def release() -> None:
    """The runtime keeps its memory from pass to pass, which is quicker. This gives it back."""
    with _building:
        _session.cache_clear()


@cache
def _session(name: str, cores: int) -> Any:
    # ONNX Runtime reports on its use to its maker, unless this is set before it loads.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = cores, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False
    model = (files("tvrestore") / "weights" / f"{name}.onnx").read_bytes()
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
