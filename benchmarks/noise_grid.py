"""How well the noise is found, over a grid of pictures, blurs, models and levels.

    python benchmarks/noise_grid.py DATA [--pictures N] [--verbose]

A model is adequate if it is the true one, or restores to within 0.5 dB of the true model and level.
The level's error is counted where the model is the true one; for photon noise it is that of the deviation
at the picture's mean.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import pictures
import tvrestore
from measuring import Table

BLURS = [None, "gaussian:1.5", "motion:11,40"]
LEVELS = {
    "gaussian": ["0.015", "0.05", "0.15"],
    "poisson": ["20", "300"],
    "poisson-gaussian": ["100,0.03"],
    "impulse": ["0.05", "0.5"],
    "random-impulse": ["0.2"],
    "laplace": ["0.05"],
    "cauchy": ["0.01", "0.04"],
}
PHOTONS = {"poisson", "poisson-gaussian"}

Trial = tuple[bool, float, float, object]


def size(model: str, level: ArrayLike, light: float) -> float:
    first, *others = np.ravel(level).astype(float)
    return np.sqrt(light / first + sum(others) ** 2) if model in PHOTONS else first


def trial(case: tuple[Path, str, str | None, str, str]) -> Trial:
    """Whether the model is adequate, the level's error, and the gain in dB."""
    folder, name, psf, model, level = case
    scene, seen = pictures.captured(pictures.load(folder, name), psf, f"{model}:{level}")
    result = tvrestore.restore(seen, psf, jobs=1)
    found, score = result.noise, pictures.decibels(scene, result.image)
    gain = score - pictures.decibels(scene, seen)
    if found.model == model or {found.model, model} == PHOTONS:
        ratio = size(found.model, found.level, scene.mean()) / size(model, level.split(","), scene.mean())
        return True, abs(ratio - 1), gain, found
    told = tvrestore.restore(seen, psf, noise=f"{model}:{level}", jobs=1).image
    return score > pictures.decibels(scene, told) - 0.5, np.nan, gain, found


def main() -> None:
    parser = pictures.parser(__doc__)
    parser.add_argument("--verbose", action="store_true", help="list the cases that went badly")
    asked = parser.parse_args()
    kinds = pictures.PHOTOGRAPHS, pictures.COLOUR, pictures.DARK
    names = [name for kind in kinds for name in kind[: asked.pictures]]
    table, everything = Table("Noise", "Cases", "Adequate model", "Median level error", "Least gain (dB)"), []

    def row(title: str, trials: list[Trial]) -> None:
        adequate, errors, gains = np.transpose([each[:3] for each in trials])
        share, error = adequate.mean(), np.nanmedian(errors)
        table.row(title, len(trials), f"{share:.1%}", f"{error:.1%}", f"{gains.min():+.1f}")

    with ProcessPoolExecutor() as pool:
        for model, levels in LEVELS.items():
            cases = list(itertools.product([asked.data], names, BLURS, [model], levels))
            trials = list(pool.map(trial, cases))
            everything += trials
            row(f"`{model}`", trials)
            for case, (adequate, error, gain, found) in zip(cases, trials, strict=True):
                if asked.verbose and (not adequate or error > 0.25 or gain < 0.5):
                    print(*case[1:], f"-> {found} {gain:+.1f} dB", "" if adequate else "!", file=sys.stderr)
    row("All", everything)


if __name__ == "__main__":
    main()
