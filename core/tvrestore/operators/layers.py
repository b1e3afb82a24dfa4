"""The layers of our two small networks, on float32 arrays of `(rows, columns, features)`."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvrestore.arrays import Floats
from tvrestore.execution.threads import in_parallel

STRIP = 2**17  # floats of unrolled neighbourhoods in one product: they stay in a core's own cache
WIDE = 24  # features, from which Winograd's transforms cost less than they save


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
    if len(filters) == 3 and min(filters.shape[2:]) >= WIDE:
        return _by_winograd(features, filters, rectify, plus)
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


def slopes(features: Floats, filters: Floats) -> Floats:
    """The first layer, on a picture whose 2 x 2 pixels are folded into features."""
    return _correlated(
        np.pad(features, [(1, 1), (1, 1), (0, 0)], "reflect"), level_free(filters), False, None
    )


def limited(features: Floats, scales: Floats, factor: float) -> Floats:
    """At each pixel, no farther from zero than `factor` times the mean of `scales`. In place."""
    limit = np.float32(factor) * scales.mean(axis=-1, keepdims=True)
    return np.clip(features, -limit, limit, out=features)


def level_free(filters: Floats) -> Floats:
    """Made to sum to zero over each channel, so that a constant added to the picture changes nothing."""
    grouped = filters.reshape(9, -1, 4, filters.shape[-1])
    return np.asarray(grouped - grouped.mean(axis=(0, 2), keepdims=True)).reshape(filters.shape)


def folded(planes: Floats) -> Floats:
    """`(channels, rows, columns)` at half size, with each channel's 2 x 2 pixels as four planes."""
    count, rows, columns = planes.shape
    blocks = planes.reshape(count, rows // 2, 2, columns // 2, 2).transpose(0, 2, 4, 1, 3)
    return np.ascontiguousarray(blocks, np.float32).reshape(-1, rows // 2, columns // 2)


def unfolded(planes: Floats) -> Floats:
    count, rows, columns = planes.shape
    whole = np.empty((count // 4, 2 * rows, 2 * columns), np.float32)
    for at, (down, across) in enumerate(np.ndindex(2, 2)):
        whole[:, down::2, across::2] = planes[at::4]
    return whole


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


def _by_winograd(features: Floats, filters: Floats, rectify: bool, plus: Floats | None) -> Floats:
    """The same for 3 x 3 filters, with 36 products in place of 144 for 4 x 4 pixels (Lavin and Gray 2016)."""
    (rows, columns, depth), outputs = features.shape, filters.shape[-1]
    of_data, of_filters, back = _winograd_transforms()
    factors = (of_filters @ filters.reshape(9, -1)).reshape(36, depth, outputs)
    across, result = -(-columns // 4), np.empty((rows, columns, outputs), np.float32)
    height = 4 * max(STRIP // (36 * across * depth), 1)

    def fill(top: int) -> None:
        strip, given = slice(top, top + height), features[max(top - 1, 0) : top + height + 1]
        down = -(-len(result[strip]) // 4)
        padded = np.zeros((4 * down + 2, 4 * across + 2, depth), np.float32)
        padded[int(top == 0) :][: len(given), 1 : columns + 1] = given
        blocks = sliding_window_view(padded, (6, 6), axis=(0, 1))[::4, ::4].transpose(3, 4, 0, 1, 2)
        products = (of_data @ blocks.reshape(36, -1)).reshape(36, -1, depth) @ factors
        sums = back @ products.reshape(36, -1)
        if rectify:
            np.maximum(sums, np.zeros(sums.shape[1], np.float32), out=sums)
        pixels = sums.reshape(4, 4, down, across, outputs).transpose(2, 0, 3, 1, 4)
        pixels = pixels.reshape(4 * down, 4 * across, outputs)[: len(result[strip]), :columns]
        result[strip] = pixels if plus is None else np.add(pixels, plus[strip], out=pixels)

    in_parallel(fill, range(0, rows, height))
    return result


@cache
def _winograd_transforms() -> list[Floats]:
    """Polynomials are multiplied by their values at five points and at infinity. These points round least."""

    def values(terms: int) -> Floats:
        return np.vstack([np.vander([0, 1, -1, 2, -0.5], terms, increasing=True), np.eye(terms)[-1]])

    return [np.kron(it, it).astype(np.float32) for it in (np.linalg.inv(values(6)).T, values(3), values(4).T)]
