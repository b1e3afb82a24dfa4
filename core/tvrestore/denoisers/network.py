"""Two U-Nets of residual blocks. calibration/train_prior.py makes their weights.

`detector` denoises a capture, at four sizes. `step` is the prior of splitting, at three. At the finest
sizes, where most of the time goes, grey and colour have their own filters: more weights, at no more cost.
Neither has biases, so scaling the picture and its noise scales the result, and the first layer ignores a
constant. They work at half size, on 2 x 2 pixels folded into features, and predict what to add.
"""

from functools import cache
from importlib.util import find_spec

import numpy as np

from tvrestore.arrays import Floats
from tvrestore.denoisers.briefing import Detector, Errors, Step
from tvrestore.denoisers.wiring import wired
from tvrestore.operators import layers
from tvrestore.operators.colour import from_opponent, to_opponent

TURNS = (0, 7, 2, 5, 1, 6, 3, 4)  # each as unlike those before it as can be
MULTIPLE = 16  # of the sides, for four halvings


def denoised(picture: Floats, noise: Errors, told: Detector | Step, turn: int = 0) -> Floats:
    """Of `(channels, rows, columns)`, seen in one of its eight turns and mirrorings."""
    (_, rows, columns), transposed = picture.shape, bool(turn & 1)
    flips = np.s_[:, :: -1 if turn & 2 else 1, :: -1 if turn & 4 else 1]

    def turned(planes: Floats) -> Floats:
        if planes.shape[1:] != (rows, columns):  # the same at every pixel
            return planes
        if rows % MULTIPLE or columns % MULTIPLE:
            planes = np.pad(planes, [(0, 0), (0, -rows % MULTIPLE), (0, -columns % MULTIPLE)], "symmetric")
        return planes[flips].swapaxes(1, 2) if transposed else planes[flips]

    seen, noise, told = turned(picture), noise.turned(turned), told.turned(turned, transposed)
    # The first layer would take the constant off too, but only after rounding has lost the detail.
    level = seen[:, ::8, ::8].mean(axis=(1, 2), keepdims=True)
    inputs = to_opponent(layers.folded(seen - level).reshape(len(seen), 4, -1))
    shape = (seen.shape[1] // 2, seen.shape[2] // 2)
    planes = [inputs.reshape(-1, *shape), noise.planes(shape), told.planes(seen, noise)]
    added = layers.unfolded(_run(told.layer, planes))
    return picture + from_opponent((added.swapaxes(1, 2) if transposed else added)[flips][:, :rows, :columns])


@cache
def backend() -> str:
    """What runs the network: ONNX Runtime if the extra `fast` is installed."""
    return "onnxruntime" if find_spec("onnxruntime") else "numpy"


def rest() -> None:
    """Once an image is done."""
    if backend() == "onnxruntime":
        from tvrestore.denoisers import onnx_graph

        onnx_graph.release()


def _run(layer: str, planes: list[Floats]) -> Floats:
    if backend() == "onnxruntime":
        from tvrestore.denoisers import onnx_graph

        return onnx_graph.run(layer, planes)
    features = [np.moveaxis(it, 0, -1) for it in planes]
    return np.moveaxis(wired(layers, layer, len(planes[0]) // 4, features), -1, 0)
