"""PSFs that are to be found from the image itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore.image.source import Source
from tvrestore.image.transfer import Transfer
from tvrestore.measure.points import psf_from_points
from tvrestore.measure.psf import REGION, estimate_psf
from tvrestore.model.psf.kernel import Psf, UnknownPsf
from tvrestore.pipeline.prepare import Channel
from tvrestore.pipeline.recipe import Sensor
from tvrestore.solvers.problem import Scene

FIELD = {2: 3072, 3: 384}  # samples on a side, from the middle, in which points are looked for


def with_found_psfs(
    channels: Sequence[Channel],
    sensors: Sequence[Sensor],
    scenes: Sequence[Scene],
    transfer: Transfer | None,
    notes: list[str],
) -> list[Channel]:
    """Each channel has its own points. Any other blur is shared, and comes from the clearest channel."""
    clarity = [
        scene.detail / sensor.noise.deviation(scene.typical)
        for sensor, scene in zip(sensors, scenes, strict=True)
    ]
    found = list(channels)
    for at in np.argsort(clarity)[::-1]:
        request, source = found[at].psf, found[at].source
        if isinstance(request, UnknownPsf) and request.family == "points":
            found[at] = replace(found[at], psf=from_points(source, transfer))
        elif isinstance(request, UnknownPsf):
            values, known = source.middle(REGION).fractions()
            psf, note = estimate_psf(values, known, request, sensors[at].noise, scenes[at], transfer)
            if psf and psf.variation:
                psf = replace(psf, variation=replace(psf.variation, frame=source.extent))
            notes += [note] if note else []
            found = [replace(each, psf=psf) if each.psf is request else each for each in found]
    return found


def from_points(source: Source, transfer: Transfer | None) -> Psf:
    side = FIELD[len(source.extent)]
    values, known = source.middle(side).fractions()
    psf = psf_from_points(
        (transfer.to_light(values) if transfer else values).mean(axis=0), np.asarray(known.all(axis=0))
    )
    if psf.variation:
        psf = replace(psf, variation=psf.variation.spread_over(source.extent))
    return replace(psf, from_points=True)
