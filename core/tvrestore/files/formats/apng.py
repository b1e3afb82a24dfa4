"""The frames of an animated PNG, put together as the specification says. libpng decodes each.

imagecodecs mistakes the default image for a frame and gets disposal wrong; Pillow has no 16-bit colour.
"""

import struct
from collections.abc import Callable, Iterable

import numpy as np

from tvrestore.arrays import Pixels
from tvrestore.image.picture import Chunk, Header

_BACKGROUND, _PREVIOUS = 1, 2


def compose(chunks: Iterable[Chunk], header: Header, decode: Callable[[list[Chunk]], Pixels]) -> Pixels:
    """`decode` turns the chunks of a still into its pixels."""
    shared: dict[bytes, bytes] = {}
    frames: list[tuple[bytes, list[Chunk]]] = []
    for name, body in chunks:
        if name == b"fcTL":
            frames.append((body, []))
        elif name in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append((b"IDAT", body[4:] if name == b"fdAT" else body))
        elif name in (b"IHDR", b"PLTE", b"tRNS"):
            shared[name] = body
    lengths = dict(zip(header.axes, header.shape, strict=True))
    if len(frames) != lengths.get("T", 1):
        raise EOFError(f"it promises {lengths.get('T', 1)} frames, and holds {len(frames)}")
    result = np.zeros([lengths.get(axis, 1) for axis in "TYXS"], header.dtype)
    canvas = result[0].copy()
    for shown, (control, data) in zip(result, frames, strict=True):
        width, height, x, y, dispose, blend = struct.unpack(">4x4I4x2B", control)
        if x + width > lengths["X"] or y + height > lengths["Y"]:
            raise ValueError("a frame lies outside the picture")
        still = shared | {b"IHDR": control[4:12] + shared[b"IHDR"][8:]}
        frame, area = (
            decode([*still.items(), *data]).reshape(height, width, -1),
            np.s_[y : y + height, x : x + width],
        )
        shown[...] = canvas
        shown[area] = _over(frame, canvas[area]) if blend and frame.shape[-1] in (2, 4) else frame
        if dispose != _PREVIOUS:
            canvas[area] = 0 if dispose == _BACKGROUND else shown[area]
    return result.reshape(header.shape)


def _over(top: Pixels, bottom: Pixels) -> Pixels:
    white = np.iinfo(top.dtype).max
    above = top[..., -1:] / white
    below = bottom[..., -1:] / white * (1 - above)
    colour = (top[..., :-1] * above + bottom[..., :-1] * below) / np.maximum(above + below, 1e-12)
    mixed = np.rint(np.concatenate([colour, (above + below) * white], axis=-1))
    return np.where(above == 0, bottom, mixed).astype(top.dtype)
