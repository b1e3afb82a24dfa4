"""What `method=auto` stands for: a first choice by the kind of problem, which rivals must clearly beat."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess.candidate import Candidate
from tvrestore.assess.flags import Doubt, Flag
from tvrestore.assess.proof import proof
from tvrestore.assess.reading import Reading
from tvrestore.assess.risk import NOISIER, Judge, Verdict
from tvrestore.assess.score import ERROR, SOUNDNESS, Score
from tvrestore.methods.learned.method import LearnedSettings
from tvrestore.methods.method import Blend, Method
from tvrestore.methods.points.evidence import is_sky
from tvrestore.methods.table import ADAPTIVE, EMISSION, LEARNED, POINTS, WIENER
from tvrestore.model.noise import Gaussian, PoissonGaussian
from tvrestore.operators import kernels
from tvrestore.quantities import rounded

STRENGTHS = (0.4, 2.5)
QUICK = LearnedSettings(turns=1, polish=0, cast=False, grain=0.0)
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
    is_doubted = found and (found.audit.has_ripples or found.share < fitted.BACKING_OFF.hopeless)
    keep = round(1 - found.share, 2) if found and is_doubted else 0
    if keep <= fitted.BACKING_OFF.least:
        return choice
    candidate = choice.reading.candidate(LEARNED, keep=keep)
    return replace(choice, candidate=candidate, doubts=(Flag.BACKED_OFF(keep=keep),))


@dataclass(frozen=True)
class _Rival:
    name: str
    reading: Reading
    strength: float = 1.0
    blend: Literal["keep", "linear"] | None = None
    """If it is not `learned`: the setting by which it is mixed in."""

    def predicted(self, judge: Judge, *, quick: bool) -> Floats:
        if self.blend == "keep":
            return judge.seen
        candidate = _unscaled(self.reading).candidate(
            WIENER if self.blend else LEARNED, NOISIER * self.strength
        )
        return judge.predicted(replace(candidate, settings=QUICK) if quick and not self.blend else candidate)

    def gain(self, verdict: Verdict) -> float:
        """Another model of the noise is taken whole, or not at all. A little of the input seems to help
        whenever the noise was read too low, and would only put grain back.
        """
        if self.blend == "keep":
            return verdict.gain if verdict.share > fitted.BACKING_OFF.least else 0.0
        return verdict.gain * (self.blend is not None or self.strength != 1 or verdict.share == 1)

    def taken(self, share: float) -> Choice:
        factor, shares = rounded(self.strength**share), {self.blend: round(share, 2)} if self.blend else {}
        words = {
            "keep": f"keeping {share:.0%} of the input",
            "linear": f"taking {share:.0%} from `method=wiener`",
            None: self.name if self.strength == 1 else f"a strength of {factor:.2g}",
        }[self.blend]
        note = f"On a few crops, {words} measured better than the first choice, and was used."
        return Choice(self.reading, self.reading.candidate(LEARNED, factor, **shares), (note,))


def _against_rivals(choice: Choice) -> Choice:
    """All are tried quickly. The best must then win again, against the first choice as it would be run."""
    reading, wish, least = choice.reading, choice.reading.wish, fitted.RIVALS.gain
    judge = Judge.of(reading, choice.candidate.instrument)
    if not judge.counted.any() or wish.settings.keys() & Blend.described():
        return choice
    first = _Rival(f"{LEARNED.name}, the first choice", reading)
    rivals = [_Rival(f"a strength of {strength:g}", reading, strength) for strength in STRENGTHS]
    rivals += [_Rival("the input itself", reading, 1, "keep"), _Rival(WIENER.name, reading, 1, "linear")]
    if not wish.model and not reading.sensor.usual_variance:
        other = reading.with_model(PoissonGaussian if reading.sensor.noise.additive else Gaussian)
        rivals.append(_Rival(f"{other.sensor.noise.name} noise", other))
    quick = first.predicted(judge, quick=True)
    verdicts = [judge.verdict(quick, it.predicted(judge, quick=True)) for it in rivals]
    at = max(range(len(rivals)), key=lambda at: rivals[at].gain(verdicts[at]))
    best = rivals[at]
    if best.gain(verdicts[at]) >= least and choice.candidate.settings != QUICK:
        verdicts[at] = judge.verdict(*(it.predicted(judge, quick=False) for it in (first, best)))
    is_won = best.gain(verdicts[at]) >= least
    scores = [Score(first.name, ERROR, 1.0, not is_won)] + [
        Score(it.name, ERROR, verdict.error, is_won and it is best)
        for it, verdict in zip(rivals, verdicts, strict=True)
    ]
    return replace(best.taken(verdicts[at].share) if is_won else choice, scores=tuple(scores))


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
