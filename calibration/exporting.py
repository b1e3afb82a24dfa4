"""From a PyTorch network to the ONNX file that the package ships."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

import freshness

OPSET = 17  # old enough for every runtime that the package allows


def export(
    network: nn.Module,
    name: str,
    example: Mapping[str, Tensor],
    outputs: Sequence[str],
) -> None:
    """The first axis of each input may have any length, and so may its rows and columns."""
    axes = {
        key: {0: "count"} | ({2: f"{key}_rows", 3: f"{key}_columns"} if it.ndim == 4 else {})
        for key, it in example.items()
    }
    names = {"input_names": list(example), "output_names": list(outputs), "dynamic_axes": axes}
    file = io.BytesIO()
    torch.onnx.export(network, tuple(example.values()), file, opset_version=OPSET, dynamo=False, **names)
    model = onnx.load_from_string(file.getvalue())
    _in_half_precision(model.graph)
    onnx.save(model, freshness.WEIGHTS / f"{name}.onnx")


def _in_half_precision(graph: onnx.GraphProto) -> None:
    """Stored so, the larger arrays take half the room. The runtime widens them as it loads."""
    for stored in graph.initializer:
        values, name = numpy_helper.to_array(stored), stored.name
        if values.dtype == np.float32 and values.size > 10_000:
            stored.CopyFrom(numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
            graph.node.insert(0, helper.make_node("Cast", [stored.name], [name], to=onnx.TensorProto.FLOAT))
