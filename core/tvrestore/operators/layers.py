"""The layers of our two small networks, on float32 arrays of `(rows, columns, features)`."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvrestore.arrays import Floats
from tvrestore.execution.threads import in_parallel

STRIP = 2**17  # floats of unrolled neighbourhoods in one product: they stay in a core's own cache


@cache
def weights(name: str) -> dict[str, Floats]:
    """A network's filters, each `(rows, columns, inputs, outputs)`, as calibration/ wrote them."""
    with (files("tvrestore") / "weights" / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        return {key.split(".")[1]: stored[key].astype(np.float32) for key in stored.files}


def share(name: str, signs: Floats) -> float:
    """From 0 to 1, by a network of two dense layers. Signs are held to the range that it was trained on."""
    own = weights(name)
    hidden = np.tanh(np.r_[1, np.clip(signs, own["least"], own["most"])] @ own["first"])
    return float(1 + np.tanh(np.r_[1, hidden] @ own["second"] / 2)) / 2


def convolved(
    features: Floats, filters: Floats, *, rectify: bool = False, plus: Floats | None = None
) -> Floats:
    """Correlation over zero padding, then the positive part if asked, and then `plus` is added."""
    reach = len(filters) // 2
    padded = np.pad(features, [(reach, reach), (reach, reach), (0, 0)]) if reach else features
    return _correlated(padded, filters, rectify, plus)


def halved(features: Floats, filters: Floats, *, rectify: bool = False) -> Floats:
    """2 x 2 filters at a stride of 2."""
    rows, columns, depth = features.shape
    blocks = features.reshape(rows // 2, 2, columns // 2, 2 * depth).swapaxes(1, 2)
    return convolved(
        blocks.reshape(*blocks.shape[:2], -1), filters.reshape(1, 1, 4 * depth, -1), rectify=rectify
    )


def doubled(features: Floats, filters: Floats, onto: Floats) -> Floats:
    """Add a 1 x 1 layer's outputs to `onto`, which is twice the size. Four outputs in a row are 2 x 2
    pixels.
    """
    rows, columns, depth = features.shape
    by_row = filters.reshape(depth, -1, 2, 2).transpose(2, 0, 3, 1).reshape(2, 1, 1, depth, -1)
    for at, half in enumerate(by_row):
        onto[at::2] += convolved(features, half).reshape(rows, 2 * columns, -1)
    return onto


def slopes(picture: Floats, filters: Floats) -> Floats:
    """The first layer, on `(channels, rows, columns)`. Its filters are made to sum to zero over each channel,
    so that a constant added to the picture changes nothing.
    """
    grouped = filters.reshape(9, len(picture), 4, -1)
    grouped = grouped - grouped.mean(axis=(0, 2), keepdims=True)
    padded = np.pad(folded(picture), [(1, 1), (1, 1), (0, 0)], "reflect")
    return _correlated(padded, grouped.reshape(filters.shape), False, None)


def folded(planes: Floats) -> Floats:
    """`(channels, rows, columns)` at half size, with each channel's 2 x 2 pixels as four features."""
    count, rows, columns = planes.shape
    blocks = planes.reshape(count, rows // 2, 2, columns // 2, 2).transpose(1, 3, 0, 2, 4)
    return blocks.reshape(rows // 2, columns // 2, -1)


def unfolded(features: Floats) -> Floats:
    rows, columns, _ = features.shape
    return (
        features.reshape(rows, columns, -1, 2, 2).transpose(2, 0, 3, 1, 4).reshape(-1, 2 * rows, 2 * columns)
    )


def pooled(features: Floats, side: int) -> Floats:
    """The mean of each square of `side`."""
    rows, columns, depth = features.shape
    lines = features.reshape(rows // side, side, -1).sum(axis=1, dtype=np.float32)
    return np.asarray(lines.reshape(rows // side, columns // side, side, depth).sum(axis=2) / side**2)


def _correlated(padded: Floats, filters: Floats, rectify: bool, plus: Floats | None) -> Floats:
    side, _, _, outputs = filters.shape
    windows = np.moveaxis(sliding_window_view(padded, (side, side), axis=(0, 1)), 2, -1)
    matrix, (rows, columns) = filters.reshape(-1, outputs), windows.shape[:2]
    result = np.empty((rows, columns, outputs), np.float32)
    height = max(STRIP // (columns * len(matrix)), 1)

    def fill(top: int) -> None:
        strip = slice(top, top + height)
        out = result[strip].reshape(-1, outputs)
        np.matmul(windows[strip].reshape(-1, len(matrix)), matrix, out=out)
        if rectify:
            np.maximum(out, np.zeros(outputs, np.float32), out=out)
        if plus is not None:
            result[strip] += plus[strip]

    in_parallel(fill, range(0, rows, height))
    return result
