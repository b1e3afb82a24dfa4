"""From a PyTorch network to the ONNX file that the package ships, and back."""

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


def shipped(network: nn.Module, name: str) -> dict[str, Tensor]:
    """The weights in the files of that name, under the keys that they have in `network`."""
    found = {}
    for path in freshness.WEIGHTS.glob(f"{name}_*.onnx"):
        graph = onnx.load(path).graph
        stored = {it.name: numpy_helper.to_array(it) for it in graph.initializer}
        found |= {key.removesuffix(".half"): it for key, it in stored.items()}
        for node in graph.node:
            if node.op_type == "Constant":
                stored[node.output[0]] = numpy_helper.to_array(node.attribute[0].t)
            elif node.op_type in ("Cast", "DequantizeLinear") and node.input[0] in stored:
                steps = stored[node.input[1]].reshape(-1, 1, 1, 1) if node.input[1:] else 1
                stored[node.output[0]] = stored[node.input[0]] * steps
            elif node.op_type in ("Conv", "MatMul") and node.input[1] in stored:
                *_, outer, layer, _ = f"/{node.name}".split("/")
                layer = f"{outer}.{layer}" if outer.startswith("rounds") else layer
                weight = stored[node.input[1]]
                found[f"{layer}.weight"] = weight.T if node.op_type == "MatMul" else weight
            elif node.op_type == "ReduceMean" and node.input[0] in stored:  # the filters of the gradients
                filters = stored[node.input[0]]
                for layer in (f"picture{path.stem[-1]}", f"picture{path.stem[-2:]}"):
                    found[f"{layer}.weight"] = filters.reshape(len(filters), -1, 3, 3)
    keys = {short: key for key in network.state_dict() for short in (key, key.partition(".")[2])}
    return {keys[key]: torch.tensor(it, dtype=torch.float32) for key, it in found.items() if key in keys}
