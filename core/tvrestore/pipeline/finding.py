"""PSFs that are to be found from the image itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvrestore.estimate.channel import Estimate
from tvrestore.estimate.points import psf_from_points
from tvrestore.estimate.psf import REGION, estimate_psf
from tvrestore.image.source import Source
from tvrestore.image.transfer import Transfer
from tvrestore.methods.learned.method import LEARNED
from tvrestore.operators import kernels
from tvrestore.physics.noise import Gaussian
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.pipeline.prepare import Channel

FIELD = {2: 3072, 3: 384}  # samples on a side, from the middle, in which points are looked for
DEFOCUS = UnknownPsf("defocus")
WIDE = 4.0  # pixels: the standard deviation of a blur that a kernel undoes better than one pass does


def with_found_psfs(
    channels: Sequence[Channel], estimates: Sequence[Estimate], notes: list[str]
) -> list[Estimate]:
    """Each channel has its own points. Any other blur is shared, and comes from the clearest channel."""
    clarity = [it.stats.detail / it.noise_model.noise.deviation(it.stats.typical) for it in estimates]
    found: dict[int, Psf | None] = {}
    for at in np.argsort(clarity)[::-1].tolist():
        request, estimate = channels[at].psf, estimates[at]
        if not isinstance(request, UnknownPsf) or at in found:
            continue
        source, transfer = estimate.source, estimate.light(estimate.specified.method or LEARNED)
        if request.family == "points":
            found[at] = from_points(source, transfer)
            continue
        is_focus = request.family == "defocus"
        psf, note = _wide_defocus(estimate, transfer) if is_focus else _found(estimate, request, transfer)
        notes += [note] if note else []
        found |= {other: psf for other, channel in enumerate(channels) if channel.psf is request}
    return [
        replace(it, psf=found[at], defocus=not found[at] and channel.psf == DEFOCUS and _is_learned(it))
        if at in found
        else it
        for at, (it, channel) in enumerate(zip(estimates, channels, strict=True))
    ]


def _found(
    estimate: Estimate, request: UnknownPsf, transfer: Transfer | None
) -> tuple[Psf | None, str | None]:
    values, known = estimate.source.middle(REGION).fractions()
    psf, note = estimate_psf(values, known, request, estimate.noise_model.noise, estimate.stats, transfer)
    if psf and psf.variation:
        psf = replace(psf, variation=replace(psf.variation, frame=estimate.source.extent))
    return psf, note


def _wide_defocus(estimate: Estimate, transfer: Transfer | None) -> tuple[Psf | None, str | None]:
    """The network needs no kernel for a slight or an uneven blur."""
    if not _is_learned(estimate):
        return _found(estimate, UnknownPsf("disk"), transfer)
    if not estimate.noise_stats.is_blurred:
        return None, None
    psf, note = _found(estimate, UnknownPsf("auto"), transfer)
    return (psf, note) if psf and kernels.spread(psf.kernel) > WIDE else (None, None)


def _is_learned(estimate: Estimate) -> bool:
    return estimate.specified.method in (None, LEARNED) and estimate.noise_model.noise.kinds == Gaussian.kinds


def from_points(source: Source, transfer: Transfer | None) -> Psf:
    side = FIELD[len(source.extent)]
    values, known = source.middle(side).fractions()
    light = (transfer.to_light(values) if transfer else values).mean(axis=0)
    psf = psf_from_points(light, np.asarray(known.all(axis=0)), frame=source.extent)
    return replace(psf, from_points=True)
