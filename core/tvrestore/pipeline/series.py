"""A stack or a film as one series, whose planes help each other. Each channel is measured plane by plane."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.errors import InputError
from tvrestore.image.source import Source
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.method import Feature
from tvrestore.physics.noise import Gaussian
from tvrestore.pipeline.plan import Plan
from tvrestore.pipeline.prepare import Capture

SIDE = 128  # pixels across the planes that are compared
OUTLIERS = "The noise has outliers, under which frames cannot be joint, so each was restored by itself."


def as_series(capture: Capture, plan: Plan) -> tuple[Capture, Plan]:
    """The same work, with the axis of the series as the first of space. Unasked, that is for a Z or a T
    that `learned` restores plane by plane.
    """
    layout, options = capture.layout, plan.options
    axes = [axis for axis in range(len(layout.shape)) if axis not in (*layout.space, layout.channel)]
    if options.joint and not axes:
        raise InputError(f"`frames=joint` needs a series of frames, but the image's shape is {layout.shape}.")
    named = [axis for axis in axes if capture.picture.axes[axis] in "ZT" and layout.shape[axis] > 1]
    is_usual = (
        len(layout.space) == 2 and not capture.whole and all(it.method is LEARNED for it in plan.solvers)
    )
    is_wanted = options.joint or (options.frames == "auto" and named and is_usual)
    if not is_wanted or any(Feature.JOINT not in it.method.supports for it in plan.solvers):
        return capture, plan
    if any(it.noise_model.noise.kinds != Gaussian.kinds for it in plan.estimates):
        return capture, replace(plan, options=replace(options, frames="auto"), notes=(*plan.notes, OUTLIERS))
    axis = min(named or axes[-1:], key=lambda it: _step(plan.channels[0].source, axes.index(it)))
    channels = [replace(it, source=_along(it.source, axes.index(axis))) for it in plan.channels]
    plan = replace(plan, options=replace(options, frames="joint"), channels=channels, is_series=True)
    return replace(capture, layout=replace(layout, space=(axis, *layout.space)), channels=channels), plan


def _step(source: Source, axis: int) -> float:
    """How much the middle of a plane differs from the next along this axis."""
    values, known = _along(source, axis).middle(SIDE).fractions()
    steps = np.abs(np.diff(np.where(known, values, 0), axis=1))
    return float(steps.mean()) if steps.size else np.inf


def _along(source: Source, axis: int) -> Source:
    place = -len(source.extent) - 1
    names = ("pixels", "mask", "missing", "opacity", "variance")
    views: dict[str, Any] = {
        name: np.moveaxis(it, axis, place) for name in names if (it := getattr(source, name)) is not None
    }
    return replace(source, extent=views["pixels"].shape[place:], **views)
