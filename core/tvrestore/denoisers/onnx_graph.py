"""The network in ONNX Runtime. The graph is built from the same weights and wiring as NumPy's.

The package `onnx` takes longer to import than a small picture takes to restore, so the few messages that are
needed are written here, by the field numbers of onnx.proto. A test holds them to that package's checker.
"""

import os
import threading
from functools import cache
from typing import Any

import numpy as np

from tvrestore.arrays import Floats, Pixels
from tvrestore.denoisers.wiring import wired
from tvrestore.execution.threads import own_cores
from tvrestore.operators.layers import level_free

OPSET, IR_VERSION = 17, 8  # old enough for every runtime that the extra allows
FLOAT, INT64 = 1, 7  # types of tensor
BLOCK = 8  # the runtime's quick layout needs features in multiples of a vector's length
INPUTS = ("picture", "noise", "told")

_building = threading.Lock()
_used: set[tuple[str, tuple[int, ...], int]] = set()


def run(layer: str, planes: list[Floats]) -> Floats:
    with _building:
        _used.add(key := (layer, tuple(map(len, planes)), own_cores()))
        session, _ = _session(*key)
    (added,) = session.run(None, {name: it[None] for name, it in zip(INPUTS, planes, strict=True)})
    return np.array(added[0])


def release() -> None:
    """The runtime keeps its memory from pass to pass, which is quicker. This gives it back."""
    with _building:
        while _used:
            session, freeing = _session(*(key := _used.pop()))
            least = (np.zeros((1, depth, 8, 8), np.float32) for depth in key[1])
            session.run(None, dict(zip(INPUTS, least, strict=True)), freeing)


def model(layer: str, depths: tuple[int, ...]) -> bytes:
    """For inputs of so many planes."""

    def declared(name: str, depth: int) -> bytes:
        sides = [_message({1: 1}), _message({1: depth}), _message({2: "rows"}), _message({2: "columns"})]
        return _message({1: name, 2: _message({1: _message({1: FLOAT, 2: _message({1: sides})})})})

    graph = _Graph()
    added = declared(wired(graph, layer, depths[0] // 4, INPUTS), depths[0])
    whole = {1: graph.nodes, 2: "prior", 5: graph.constants, 11: [*map(declared, INPUTS, depths)], 12: added}
    return _message({1: IR_VERSION, 7: _message(whole), 8: _message({2: OPSET})})


@cache
def _session(layer: str, depths: tuple[int, ...], cores: int) -> tuple[Any, Any]:
    # ONNX Runtime reports on its use to its maker, unless this is set before it loads.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = cores, 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern, freeing = False, onnxruntime.RunOptions()
    freeing.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    return onnxruntime.InferenceSession(model(layer, depths), options, ["CPUExecutionProvider"]), freeing


class _Graph:
    """Each layer adds its nodes, and returns the name of its output."""

    def __init__(self) -> None:
        self.nodes: list[bytes] = []
        self.constants: list[bytes] = []

    def slopes(self, features: str, filters: Floats) -> str:
        margins = self._constant(np.array([0, 0, 1, 1] * 2))
        return self._correlated(self._node("Pad", features, margins, mode="reflect"), level_free(filters))

    def limited(self, features: str, scales: str, factor: float) -> str:
        mean = self._node("ReduceMean", scales, axes=[1])
        low, high = (self._node("Mul", mean, self._constant(np.array([[it]]))) for it in (-factor, factor))
        return self._node("Min", self._node("Max", features, low), high)

    def convolved(
        self, features: str, filters: Floats, *, rectify: bool = False, plus: str | None = None
    ) -> str:
        result = self._correlated(features, filters, pads=[len(filters) // 2] * 4)
        result = self._node("Relu", result) if rectify else result
        return self._node("Add", result, plus) if plus else result

    def halved(self, features: str, filters: Floats) -> str:
        return self._correlated(features, filters, strides=[2, 2])

    def doubled(self, features: str, filters: Floats, onto: str) -> str:
        spread = self._node("DepthToSpace", self._correlated(features, filters), blocksize=2, mode="CRD")
        return self._node("Add", spread, onto)

    def _correlated(self, features: str, filters: Floats, **attributes: list[int]) -> str:
        if spare := -filters.shape[2] % BLOCK:
            features = self._node("Pad", features, self._constant(np.array([0] * 5 + [spare, 0, 0])))
            filters = np.pad(filters, [(0, 0), (0, 0), (0, spare), (0, 0)])
        return self._node("Conv", features, self._constant(filters.transpose(3, 2, 0, 1)), **attributes)

    def _constant(self, values: Pixels) -> str:
        name, (kind, dtype) = f"c{len(self.constants)}", (FLOAT, "<f4") if values.ndim > 1 else (INT64, "<i8")
        self.constants.append(
            _message({1: [*values.shape], 2: kind, 8: name, 9: values.astype(dtype).tobytes()})
        )
        return name

    def _node(self, kind: str, *inputs: str, **attributes: int | str | list[int]) -> str:
        name, described = f"n{len(self.nodes)}", []
        for key, value in attributes.items():
            field, type_code = {int: (3, 2), str: (4, 3), list: (8, 7)}[type(value)]
            described.append(_message({1: key, field: value, 20: type_code}))
        self.nodes.append(_message({1: list(inputs), 2: name, 4: kind, 5: described}))
        return name


def _message(fields: dict[int, Any]) -> bytes:
    """In the encoding of Protocol Buffers. A list is a repeated field."""
    parts = []
    for number, values in fields.items():
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, int):
                parts += [_varint(8 * number), _varint(value)]
            else:
                body = value.encode() if isinstance(value, str) else value
                parts += [_varint(8 * number + 2), _varint(len(body)), body]
    return b"".join(parts)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)
