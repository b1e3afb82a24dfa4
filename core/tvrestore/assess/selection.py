"""What `method=auto` stands for: a first choice by the kind of problem, which rivals must clearly beat."""

from dataclasses import dataclass, replace
from typing import Any

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess.candidate import Candidate
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.assess.proof import proof
from tvrestore.assess.reading import Reading
from tvrestore.assess.risk import NOISIER, Judge
from tvrestore.assess.score import ERROR, SOUNDNESS, Score
from tvrestore.methods.learned.method import LearnedSettings
from tvrestore.methods.method import Blend, Method
from tvrestore.methods.points.evidence import is_sky
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, POINTS, WIENER
from tvrestore.model.noise import Gaussian, PoissonGaussian
from tvrestore.operators import kernels
from tvrestore.quantities import rounded

STRENGTHS = (0.4, 2.5)
REGION = 384  # pixels on a side, from the middle, on which priors are compared
HAZY = 0.25  # share of a PSF's light outside its core, past which ADMM is slow to gather it
SKEWED = 1.0  # how much further the light reaches above its mean than below it, in a field of points


@dataclass(frozen=True)
class Choice:
    reading: Reading
    candidate: Candidate
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    scores: tuple[Score, ...] = ()


def chosen(reading: Reading) -> Choice:
    """Only what the user left open is changed. A volume costs too much to try out."""
    method = first_choice(reading)
    choice = Choice(reading, reading.candidate(method))
    if reading.wish.method or method is not LEARNED or reading.options.resolution or reading.frames > 1:
        return choice
    if reading.psf:
        return choice if reading.psf.is_proven or "keep" in reading.wish.settings else _backed_off(choice)
    # The judge rests on the noise, which must be believed, and have light tails and no bias.
    is_sound = not (reading.keep or reading.scene.curved) and reading.sensor.noise.kinds == Gaussian.kinds
    return _against_rivals(choice) if is_sound else choice


def _backed_off(choice: Choice) -> Choice:
    found = proof(choice.reading)
    choice = replace(choice, scores=(Score("the PSF given", SOUNDNESS, found.share, True),) if found else ())
    keep = round(1 - found.share, 2) if found and found.audit.has_ripples else 0
    if keep <= fitted.BACKING_OFF.least:
        return choice
    candidate = choice.reading.candidate(LEARNED, keep=keep)
    return replace(choice, candidate=candidate, doubts=(Flag.BACKED_OFF(keep=keep),))


def _against_rivals(choice: Choice) -> Choice:
    reading, wish, instrument = choice.reading, choice.reading.wish, choice.candidate.instrument
    judge = Judge.of(reading, instrument)
    if not judge.counted.any() or wish.settings.keys() & Blend.described():
        return choice

    def tried(reading: Reading, strength: float = 1) -> Floats:
        candidate = _unscaled(reading).candidate(LEARNED, NOISIER * strength)
        return judge.predicted(replace(candidate, settings=LearnedSettings(turns=1, polish=0, cast=False)))

    first = tried(reading)
    offers: list[tuple[float, Reading, float, dict[str, float], str]] = []
    errors: dict[str, float] = {}  # of each offer in turn
    for strength in STRENGTHS:
        verdict = judge.verdict(first, tried(reading, strength))
        factor = rounded(strength**verdict.share)
        offers.append((verdict.gain, reading, factor, {}, f"a strength of {factor:.2g}"))
        errors[f"a strength of {strength:g}"] = verdict.error
    for name, rival, words in (
        ("keep", judge.seen, "keeping {:.0%} of the input"),
        (
            "linear",
            judge.predicted(_unscaled(reading).candidate(WIENER, NOISIER)),
            "taking {:.0%} from `method=wiener`",
        ),
    ):
        verdict = judge.verdict(first, rival)
        offers.append(
            (verdict.gain, reading, 1, {name: round(verdict.share, 2)}, words.format(verdict.share))
        )
        errors["the input itself" if name == "keep" else WIENER.name] = verdict.error
    if not wish.model and not reading.sensor.usual_variance:
        other = reading.with_model(PoissonGaussian if reading.sensor.noise.additive else Gaussian)
        verdict = judge.verdict(first, tried(other))
        offers.append((verdict.gain * (verdict.share == 1), other, 1, {}, f"{other.sensor.noise.name} noise"))
        errors[offers[-1][-1]] = verdict.error
    best = gain, reading, factor, shares, words = max(offers, key=lambda offer: offer[0])
    is_won = gain >= fitted.RIVALS.gain
    scores = (
        Score(f"{LEARNED.name}, the first choice", ERROR, 1.0, not is_won),
        *(
            Score(name, ERROR, errors[name], is_won and it is best)
            for name, it in zip(errors, offers, strict=True)
        ),
    )
    if not is_won:
        return replace(choice, scores=scores)
    note = f"On a few crops, {words} measured better than the first choice, and was used."
    return Choice(reading, reading.candidate(LEARNED, factor, **shares), (note,), scores=scores)


def _unscaled(reading: Reading) -> Reading:
    """The user's strength multiplies that of the winner, and has no say in who wins."""
    options = reading.options
    return reading if options.strength == 1 else replace(reading, options=replace(options, strength=1))


def first_choice(reading: Reading) -> Method[Any]:
    if reading.wish.method:
        return reading.wish.method
    psf, scene = reading.psf, reading.scene

    def suits(method: Method[Any]) -> bool:
        is_plain = reading.sensor.noise.kinds == Gaussian.kinds and psf is not None
        return is_plain and reading.wish.settings.keys() <= method.described().keys()

    if len(reading.source.extent) == 3:
        is_hazy = psf is not None and kernels.haze(psf.kernel) > HAZY
        return EMISSION if is_hazy and suits(EMISSION) and reading.options.positive is not False else ADAPTIVE
    if not suits(POINTS) or scene.high - scene.typical <= (1 + SKEWED) * (scene.typical - scene.dark):
        return LEARNED
    is_points = (psf and psf.from_points) or is_sky(reading.probe(reading.instrument(POINTS), REGION))
    return POINTS if is_points else LEARNED
