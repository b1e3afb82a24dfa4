"""PSFs that are to be found from the image itself."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tvrestore import fitted
from tvrestore.assess.proof import proof
from tvrestore.assess.reading import Reading
from tvrestore.assess.score import SOUNDNESS, Score
from tvrestore.image.source import Source
from tvrestore.image.transfer import Transfer
from tvrestore.measure.points import psf_from_points
from tvrestore.measure.psf import REGION, estimate_psf, narrowed, through_air
from tvrestore.methods.table import LEARNED
from tvrestore.model.psf.kernel import Psf, UnknownPsf
from tvrestore.pipeline.prepare import Channel

SCALES = (1, 0.7, 0.45)  # of a kernel that was found, and of its rivals
FIELD = {2: 3072, 3: 384}  # samples on a side, from the middle, in which points are looked for


def with_found_psfs(
    channels: Sequence[Channel], readings: Sequence[Reading], notes: list[str], scores: list[Score]
) -> list[Reading]:
    """Each channel has its own points. Any other blur is shared, and comes from the clearest channel."""
    clarity = [it.scene.detail / it.sensor.noise.deviation(it.scene.typical) for it in readings]
    found: dict[int, Psf | None] = {}
    for at in np.argsort(clarity)[::-1].tolist():
        request, reading = channels[at].psf, readings[at]
        if not isinstance(request, UnknownPsf) or at in found:
            continue
        source, transfer = reading.source, reading.light(reading.wish.method or LEARNED)
        if request.family == "points":
            found[at] = from_points(source, transfer)
            continue
        values, known = source.middle(REGION).fractions()
        psf, note = estimate_psf(values, known, request, reading.sensor.noise, reading.scene, transfer)
        if psf and psf.variation:
            psf = replace(psf, variation=replace(psf.variation, frame=source.extent))
        if psf:
            psf, note = _proven(reading, psf, note, scores)
        notes += [note] if note else []
        found |= {other: psf for other, channel in enumerate(channels) if channel.psf is request}
    return [it.with_psf(found[at]) if at in found else it for at, it in enumerate(readings)]


def _proven(
    reading: Reading, found: Psf, note: str | None, scores: list[Score]
) -> tuple[Psf | None, str | None]:
    """The kernel or a rival of it, whichever is expected to gain most, if that is clearly over nothing."""
    law, trials = fitted.BACKING_OFF, []
    for psf, name, change in _rivals(found, reading):
        if not (tried := proof(reading.with_psf(psf), found.kernel)):
            return found, note
        trials.append((tried, psf, name, change))
        if tried.share > 1 - law.least:
            break
    best, psf, _, change = max(trials, key=lambda each: each[0].gain)
    scores += [
        Score(f"the PSF found, {name}", SOUNDNESS, it.share, it is best and it.share >= law.hopeless)
        for it, _, name, _ in trials
    ]
    if best.share < law.hopeless:
        return None, "A blur was found, but a trial of it left ripples and no gain, so no blur was removed."
    keep = round(1 - best.share, 2) * (best.share <= 1 - law.least or len(trials) > 1)
    is_kept = keep > 0 and "keep" not in reading.wish.settings
    steps = [change] * bool(change) + [f"{keep:.0%} of the input was kept in the result"] * is_kept
    note = f"A trial left the blur that was found in doubt, so {' and '.join(steps)}." if steps else note
    return replace(psf, keep=keep, is_proven=True), note


def _rivals(found: Psf, reading: Reading) -> Iterator[tuple[Psf, str, str]]:
    """Each with its name, and what was changed. A bell on a level sky is probably the air's."""
    for scale in SCALES:
        change = f"it was narrowed to {scale:.0%}" * (scale < 1)
        yield narrowed(found, scale), f"at {scale:.0%} of its width", change
    if reading.scene.sky is not None and (found.spec or "").startswith("gaussian"):
        yield through_air(found), "as a core in a halo", "it was given the sharp core and wide halo of seeing"


def from_points(source: Source, transfer: Transfer | None) -> Psf:
    side = FIELD[len(source.extent)]
    values, known = source.middle(side).fractions()
    light = (transfer.to_light(values) if transfer else values).mean(axis=0)
    psf = psf_from_points(light, np.asarray(known.all(axis=0)), frame=source.extent)
    return replace(psf, from_points=True)
