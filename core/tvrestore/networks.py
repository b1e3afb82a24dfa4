"""Running the trained networks in `weights/`, with ONNX Runtime. calibration/retrain.py makes them."""

import os
import threading
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.execution.threads import own_cores

CPU = "CPUExecutionProvider"
# Those that only a build for a GPU has. Core ML is in every build for macOS, so nobody has asked for it.
GPUS = ("CUDAExecutionProvider", "ROCMExecutionProvider", "MIGraphXExecutionProvider", "DmlExecutionProvider")
_building = threading.Lock()


def run(name: str, **inputs: Floats) -> list[Floats]:
    with _building:
        session = _session(name, own_cores())
    return list(session.run(None, {key: np.ascontiguousarray(it, np.float32) for key, it in inputs.items()}))


def release() -> None:
    """The runtime keeps its memory from pass to pass, which is quicker. This gives it back."""
    with _building:
        _session.cache_clear()


def backend() -> str:
    """The runtime, and the device if that is not the processor."""
    device = _providers()[0].removesuffix("ExecutionProvider").lower()
    return "onnxruntime" if device == "cpu" else f"onnxruntime-{device}"


@cache
def _runtime() -> Any:
    # ONNX Runtime reports on its use to its maker, unless this is set before it loads.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    return onnxruntime


@cache
def _providers() -> list[str]:
    """A build for a GPU falls back on the processor if it has no driver, so only a session can tell."""
    offered = [it for it in _runtime().get_available_providers() if it in GPUS]
    return list(_loaded("estimator_1", 1, [*offered, CPU]).get_providers()) if offered else [CPU]


@cache
def _session(name: str, cores: int) -> Any:
    return _loaded(name, cores, _providers())


def _loaded(name: str, cores: int, providers: list[str]) -> Any:
    options = _runtime().SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = cores, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False
    model = (files("tvrestore") / "weights" / f"{name}.onnx").read_bytes()
    return _runtime().InferenceSession(model, options, providers)
