"""Fit the constants of `tvrestore.fitted`, and write that file.

    python calibration/fit_constants.py TRAINING SCIENCE [GROUP ...] [--trials N] [--fresh]

Each group is fitted by a seeded search along one number at a time, for the mean PSNR of its method on its own
cases. The search starts from the file's present values, or with `--fresh` from nothing: every exponent at 0
and every other number at 1. A step is kept only if it gains on both halves of the cases.
"""

import argparse
import fnmatch
import itertools
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import freshness
import harm
from cases import Case, cases
from scenes import Scenes
from tvrestore import TvrestoreError, fitted
from tvrestore.quantities import Record, rounded

HEADER = '"""Fitted constants. calibration/fit_constants.py writes this file, and says how."""\n\n'
HEADER += "from tvrestore.quantities import Record\n\n"
POWERS = (
    "detail",
    "sharpness",
    "passed",
    "missing",
    "faintness",
    "power_growth",
)
FACTOR, POWER = 1.35, 0.15  # the first step of a factor, and of an exponent
LEAST_GAIN = 0.004  # dB
STEP_COST = 0.5  # dB that doubling the number of iterations must gain


@dataclass(frozen=True)
class Group:
    method: str
    suites: tuple[str, ...]
    names: str
    """Patterns, as for a shell."""
    count: int = 15
    timed: bool = False
    """Whether iterations count against the score, as they do for ADMM's penalties."""


GROUPS = {
    "polish": Group("learned", ("noise", "outliers", "photons", "impulses"), "POLISH*", 32),
    "glare": Group("learned", ("highlights",), "GLARE", 22),
    "shake": Group("learned", ("handheld",), "FREE_FORM_ERROR", 24),
    "thinning": Group("learned", ("handheld",), "THINNING_ERROR", 24),
    "levels": Group("learned", ("camera", "faint"), "LEVEL_ERROR", 24),
    "defects": Group("learned", ("flawed",), "INLIERS", 40),
    "uneven": Group("learned", ("uneven",), "UNEVEN", 24),
    "smear": Group("learned", ("smeared",), "LEAST_SMEAR", 24),
    "jpeg": Group("learned", ("jpeg",), "JPEG_ERROR", 8),
    "emission": Group("emission", ("stacks",), "EMISSION_BLOB EMISSION_EDGE", 40),
    "adaptive": Group(
        "adaptive",
        ("noise", "blur", "impulses"),
        "FIRST_WEIGHT FIRST_EDGE SECOND_WEIGHT SECOND_EDGE DIAGONAL",
        44,
    ),
    "penalties": Group(
        "adaptive",
        ("noise", "blur", "impulses"),
        "FIRST_PENALTY SECOND_PENALTY DATA_PENALTY FLOOR_PENALTY",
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
    "tv": Group("tv", ("noise", "blur", "impulses"), "TV_WEIGHT", 44),
    "tv-penalties": Group("tv", ("plain",), "TV_PENALTY TV_DATA_PENALTY", timed=True),
    "nonlocal": Group(
        "nonlocal",
        ("noise", "colour"),
        "DENOISING* FEW_PHOTONS PATCH_TAPER PATCH_CHROMA",
    ),
    "nonlocal-filling": Group("nonlocal", ("impulses",), "FILLING* HOLE_VARIANCE HOLE_FADE"),
    "nonlocal-blur": Group(
        "nonlocal",
        ("blur", "wrong-kernel"),
        "DEBLURRING* KEPT_UNDER_PSF_ERROR",
    ),
    "blur-search": Group("adaptive", ("handheld",), "EDGE_SEARCH BLUR_POSTERIOR SHAKE SCENE_SPECTRUM", 12),
    "blur-family": Group("learned", ("family",), "FAMILY_ERROR", 24),
    "mitv": Group("mitv", ("plain", "cauchy"), "CHAN_WEIGHT MITV MITV_OUTLIERS"),
    "htvam": Group("htvam", ("cauchy",), "HTVAM_WEIGHT HTVAM"),
}
# Those that rest on the networks, by their part in `freshness`.
PARTS = {
    "noise": ("levels", "polish", "uneven", "smear", "jpeg", "defects"),
    "psf-error": ("glare", "shake", "blur-family"),
    "check": (),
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


def names_of(group: Group) -> list[str]:
    return [name for pattern in group.names.split() for name in fnmatch.filter(vars(fitted), pattern)]


def coordinates(group: Group) -> list[tuple[dict[str, float], str]]:
    """Each number, as the namespace that holds it and its name. Exponents come last."""
    found = []
    for name in names_of(group):
        value = getattr(fitted, name)
        found += (
            [(vars(value), key) for key in vars(value)]
            if isinstance(value, Record)
            else [(vars(fitted), name)]
        )
    return sorted(found, key=lambda each: each[1] in POWERS)


def search(group: Group, score: Callable[[], np.ndarray], trials: int, *, fresh: bool) -> Iterator[None]:
    """Yields after each gain, so that a run which is cut short keeps what it found."""
    numbers = coordinates(group)
    for holder, key in numbers * fresh:
        holder[key] = 0.0 if key in POWERS else 1.0
    best = score()
    print(f"  from {best.mean():.3f} dB", flush=True)
    strides = itertools.chain((8, 3) * fresh, itertools.repeat(1))
    for stride, (holder, key) in ((stride, number) for stride in strides for number in numbers):
        for step in (stride, -stride):
            taken = 0
            while trials > 0:
                before, trials = holder[key], trials - 1
                holder[key] = rounded(before + POWER * step if key in POWERS else before * FACTOR**step)
                tried = score()
                gains = np.nan_to_num(tried - best)
                if gains.mean() <= LEAST_GAIN or min(gains[::2].mean(), gains[1::2].mean()) <= -LEAST_GAIN:
                    holder[key] = before
                    break
                best, taken = tried, taken + 1
                print(f"  {best.mean():.3f} dB with {key} = {holder[key]}", flush=True)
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
    subprocess.run([sys.executable, "-m", "ruff", "format", "-q", path], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "photographs", type=Path, metavar="TRAINING", help="the folder of training photographs"
    )
    parser.add_argument("science", type=Path, metavar="SCIENCE", help="that of microscopes and telescopes")
    parser.add_argument("--fresh", action="store_true", help="start from nothing")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(PARTS | GROUPS)}")
    parser.add_argument("--cases", type=int, help="in each group, in place of its usual number")
    parser.add_argument("--trials", type=int, default=200, help="for each group")
    asked = parser.parse_args()
    scenes = Scenes(asked.photographs, seed=1, drawn=3, scales=(0.7,), science=asked.science)
    for part in asked.groups or [*GROUPS, "check"]:
        for title in PARTS.get(part, [part]):
            print(title, flush=True)
            group = GROUPS[title]
            problems = list(itertools.islice(cases(group.suites, scenes, seed=0), asked.cases or group.count))
            for _ in search(group, partial(scores, group, problems), asked.trials, fresh=asked.fresh):
                write(names_of(group))
        if part == "check":
            fitted.MOST_RESIDUAL, fitted.WRONG_PSF = harm.thresholds(scenes)
            write(["MOST_RESIDUAL", "WRONG_PSF"])
        if part in PARTS:
            freshness.record(part)


if __name__ == "__main__":
    main()
