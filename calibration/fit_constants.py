"""Fit the constants of `tvrestore.fitted`, and write that file.

    python calibration/fit_constants.py TRAINING [GROUP ...] [--trials N]

Each group is fitted by a seeded search along one number at a time, for the mean PSNR of its method on its own
cases. The search starts from the file's present values, so it can be run again to go further. A step is kept
only if it gains on both halves of the cases.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import harm
from cases import Case, cases
from scenes import Scenes
from tvrestore import TvrestoreError, fitted

HEADER = '"""Fitted constants. calibration/fit_constants.py writes this file, and says how."""\n\n'
FACTOR, POWER = 1.35, 0.15  # the first step of a factor, and of an exponent
LEAST_GAIN = 0.004  # dB
STEP_COST = 0.5  # dB that doubling the number of iterations must gain

Value = float | tuple[float, ...]


@dataclass(frozen=True)
class Group:
    method: str
    suites: tuple[str, ...]
    names: str
    """A name with a star is one or more power laws: a factor and five exponents each."""
    count: int = 15
    timed: bool = False
    """Whether iterations count against the score, as they do for ADMM's penalties."""


GROUPS = {
    "learned-blur": Group("learned", ("blur",), "LEARNED_DEBLURRING* LEARNED_PENALTY"),
    "learned-kernel": Group("learned", ("wrong-kernel",), "LEARNED_PSF_ERROR"),
    "glare": Group("learned", ("highlights",), "GLARE", 22),
    "shake": Group("learned", ("handheld",), "FREE_FORM_ERROR", 24),
    "thinning": Group("learned", ("handheld",), "THINNING_ERROR", 24),
    "learned-filling": Group("learned", ("impulses",), "LEARNED_FILLING* POLISH_FILLING"),
    "polish": Group("learned", ("noise", "outliers"), "POLISH", 21),
    "learned-outliers": Group("learned", ("outliers",), "LEARNED_OUTLIERS*"),
    "grain": Group("learned", ("nearly-clean",), "GRAIN", 60),
    "levels": Group("learned", ("camera", "faint"), "CAUTION TAIL_SLACK LEVEL_ERROR", 24),
    "jpeg": Group("learned", ("jpeg",), "JPEG_ERROR", 8),
    "emission": Group(
        "emission", ("stacks",), "EMISSION_WEIGHT EMISSION_BLOB EMISSION_EDGE READ_VARIANCE", 6
    ),
    "points": Group(
        "points",
        ("sky",),
        "GLOW_PENALTY GLOW_SURE POINT_SURE POINT_WIDTH POINT_MISFIT POINT_DOUBT GLOW_WIDTHS",
        6,
    ),
    "adaptive": Group(
        "adaptive",
        ("noise", "blur", "impulses"),
        "FIRST_WEIGHT* FIRST_EDGE* SECOND_WEIGHT* SECOND_EDGE* DIAGONAL",
        44,
    ),
    "penalties": Group(
        "adaptive",
        ("noise", "blur", "impulses"),
        "FIRST_PENALTY* SECOND_PENALTY* DATA_PENALTY* FLOOR_PENALTY*",
        44,
        True,
    ),
    "chroma": Group("adaptive", ("colour",), "CHROMA_WEIGHT CHROMA"),
    "volumes": Group("adaptive", ("stacks",), "VOLUME_WEIGHT", 4),
    "kernel": Group("adaptive", ("wrong-kernel",), "PSF_ERROR PSF_ERROR_AS_NOISE RINGING", 30),
    "photons": Group("adaptive", ("photons",), "DIMMEST PHOTON_WINDOW"),
    "outliers": Group(
        "adaptive", ("outliers",), "CAUCHY_SOFTENING CAUCHY_START LAPLACE_SOFTENING IMPULSE_START", 24
    ),
    "tv": Group("tv", ("noise", "blur", "impulses"), "TV_WEIGHT*", 44),
    "tv-penalties": Group("tv", ("plain",), "TV_PENALTY TV_DATA_PENALTY*", timed=True),
    "nonlocal": Group(
        "nonlocal",
        ("noise", "colour"),
        "DENOISING_PASSES DENOISING_COUPLING* DENOISING FEW_PHOTONS PATCH_TAPER PATCH_CHROMA",
    ),
    "nonlocal-filling": Group(
        "nonlocal", ("impulses",), "FILLING_PASSES FILLING_COUPLING* FILLING HOLE_VARIANCE HOLE_FADE"
    ),
    "nonlocal-blur": Group(
        "nonlocal",
        ("blur", "wrong-kernel"),
        "DEBLURRING_PASSES DEBLURRING_COUPLING* DEBLURRING KEPT_UNDER_PSF_ERROR",
    ),
    "mitv": Group("mitv", ("plain", "cauchy"), "CHAN_WEIGHT MITV MITV_OUTLIERS"),
    "htvam": Group("htvam", ("cauchy",), "HTVAM_WEIGHT HTVAM"),
}


def scores(group: Group, problems: list[Case]) -> np.ndarray:
    settings = (
        {"chroma": fitted.CHROMA_WEIGHT} if group.method == "adaptive" else {}
    )  # a default, read on import
    try:
        results = [case.restored(method=group.method, settings=settings) for case in problems]
    except TvrestoreError:
        return np.full(len(problems), -np.inf)
    costs = np.log2([result.iterations for result in results]) * STEP_COST * group.timed
    return (
        np.array([case.score(result.image) for case, result in zip(problems, results, strict=True)]) - costs
    )


def coordinates(group: Group) -> Iterator[tuple[str, int, bool]]:
    """Each number's name and place, and whether it is an exponent. Factors come first."""
    found = []
    for word in group.names.split():
        count = np.size(getattr(fitted, word.rstrip("*")))
        found += [
            (word.rstrip("*"), at, word.endswith("*") and at % 6 > 0 and at < count // 6 * 6)
            for at in range(count)
        ]
    return itertools.cycle(sorted(found, key=lambda each: each[2]))


def moved(value: Value, at: int, is_power: bool, step: float) -> Value:
    numbers = np.atleast_1d(value).astype(float)
    numbers[at] = float(f"{numbers[at] + POWER * step if is_power else numbers[at] * FACTOR**step:.3g}")
    return tuple(numbers.tolist()) if isinstance(value, tuple) else float(numbers[0])


def search(group: Group, score: Callable[[], np.ndarray], trials: int) -> Iterator[None]:
    """Yields after each gain, so that a run which is cut short keeps what it found."""
    best = score()
    print(f"  from {best.mean():.3f} dB", flush=True)
    for name, at, is_power in coordinates(group):
        for step in (1, -1):
            taken = 0
            while trials > 0:
                before, trials = getattr(fitted, name), trials - 1
                setattr(fitted, name, moved(before, at, is_power, step))
                gains = score() - best
                if not (
                    gains.mean() > LEAST_GAIN and min(gains[::2].mean(), gains[1::2].mean()) > -LEAST_GAIN
                ):
                    setattr(fitted, name, before)
                    break
                best, taken = best + gains, taken + 1
                print(f"  {best.mean():.3f} dB with {name} = {getattr(fitted, name)}", flush=True)
                yield
            if taken:
                break
        if trials <= 0:
            return


def write(names: list[str]) -> None:
    """Only these names change, so that two groups can be fitted at once."""
    path, values = Path(fitted.__file__), {}
    exec(path.read_text(), values)
    values = {
        name: getattr(fitted, name) if name in names else value
        for name, value in values.items()
        if name.isupper()
    }
    path.write_text(HEADER + "".join(f"{name} = {value!r}\n" for name, value in values.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "photographs", type=Path, metavar="TRAINING", help="the folder of training photographs"
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}, check")
    parser.add_argument("--cases", type=int, help="in each group, in place of its usual number")
    parser.add_argument("--trials", type=int, default=200, help="for each group")
    asked = parser.parse_args()
    scenes = Scenes(asked.photographs, seed=1, drawn=3, scales=(0.7,))
    for title in asked.groups or [*GROUPS, "check"]:
        print(title, flush=True)
        if title == "check":
            fitted.MOST_RESIDUAL, fitted.WRONG_PSF = harm.thresholds(scenes)
            write(["MOST_RESIDUAL", "WRONG_PSF"])
            continue
        group = GROUPS[title]
        problems = list(itertools.islice(cases(group.suites, scenes, seed=0), asked.cases or group.count))
        for _ in search(group, partial(scores, group, problems), asked.trials):
            write(group.names.replace("*", "").split())


if __name__ == "__main__":
    main()
