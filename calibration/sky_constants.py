"""Fit `fitted.SKY`, the rules by which a source earns its place, and write it.

    python calibration/sky_constants.py SCIENCE [--cases N] [--trials N]

The cases are real skies and cells from the training pictures, under added stars and compact galaxies, from
sparse to crowded, with a PSF that is a little wrong. They are scored under an asinh stretch, as astronomers
look at them. The search is that of fit_constants.py. With no trials, the scores are only printed.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

import fit_constants
import freshness
import specimens
import tvrestore
from scenes import Rng, between, cut
from scenes import specimens as pictures
from tvrestore.arrays import Floats
from tvrestore.operators import kernels

SIDE, RIM = 144, 16  # the scene is periodic, so a rim of it is left outside the frame
INSIDE = np.s_[RIM:-RIM, RIM:-RIM]
SOFTENING = 3.0  # deviations of the noise, from which the stretch is logarithmic
# Of each kind: the background's folder, and the ranges of its height and of the counts of stars and galaxies.
KINDS = {
    "nebula": ("sky", (30, 1000), (5, 40), (1, 2)),
    "crowd": ("sky", (3, 60), (200, 700), (1, 2)),
    "galaxies": ("sky", (1, 5), (5, 20), (15, 40)),
    "beads": ("fluorescence", (20, 300), (20, 120), (1, 2)),
}


@dataclass(frozen=True)
class Case:
    seen: Floats
    psf: Floats
    truth: Floats

    def score(self, image: Floats) -> float:
        """In decibels under the stretch, and away from the frame's edge."""
        black = np.quantile(self.truth, 0.1)
        misses = np.subtract(*(np.arcsinh((it - black) / SOFTENING) for it in (image, self.truth)))
        return float(-10 * np.log10(np.mean(misses[4:-4, 4:-4] ** 2)))

    def restored(self) -> Floats:
        return tvrestore.restore(self.seen, self.psf, method="points", jobs=1).image


def sources(rng: Rng, count: int, size: float) -> Floats:
    """The spectrum of so many exponential discs up to about this scale length, on half pixels."""
    down, across = fft.fftfreq(2 * SIDE, 0.5)[:, None], fft.rfftfreq(2 * SIDE, 0.5)
    total = np.zeros((2 * SIDE, SIDE + 1), complex)
    for _ in range(count):
        turned = (across + 1j * down) * np.exp(1j * rng.uniform(0, np.pi)) * size * between(rng, 0.2, 1)
        squares = turned.real**2 + (turned.imag * rng.uniform(0.25, 1)) ** 2
        wave = np.exp(-2j * np.pi * SIDE * (down * rng.random() + across * rng.random()))
        flux = min(30 * (1 + 2 * size) * (1 + rng.pareto(0.6)), 1e5)
        total += flux * wave * (1 + 4 * np.pi**2 * squares) ** -1.5
    return total


def case(rng: Rng, kind: str, backgrounds: dict[str, list[Floats]]) -> Case:
    folder, height, stars, galaxies = KINDS[kind]
    background = cut(rng, backgrounds[folder][rng.integers(len(backgrounds[folder]))], SIDE)[0]
    spectrum = fft.rfft2((background - background.min()) / np.ptp(background) * between(rng, *height))
    fine = sources(rng, int(between(rng, *stars)), 0) + sources(rng, int(between(rng, *galaxies)), 2.5)
    coarse = fine[np.r_[: SIDE // 2, -SIDE // 2 : 0], : SIDE // 2 + 1]
    width, wings = rng.uniform(2.6, 4.8), rng.uniform(2.5, 5)
    light = specimens.through(spectrum + coarse, kernels.moffat(width, wings))[INSIDE]
    given = kernels.moffat(width * rng.normal(1, 0.02), wings * rng.normal(1, 0.1))
    seen = rng.normal(light, np.sqrt(1 + light.clip(0) / between(rng, 10, 300)))
    return Case(seen, given, (shown(spectrum, 2) + 4 * shown(fine, 4)[::2, ::2])[INSIDE])


def shown(spectrum: Floats, fwhm: float) -> Floats:
    return fft.irfft2(
        spectrum * kernels.gaussian_transfer((len(spectrum),) * 2, np.full(2, fwhm / kernels.FWHM))
    )


def cases(science: Path, count: int, seed: int) -> list[Case]:
    """Two of each kind in turn, so that both halves of the list have every kind."""
    backgrounds = {folder: pictures(science, folder) for folder, *_ in KINDS.values()}
    kinds = [*KINDS]
    return [
        case(np.random.default_rng([seed, at]), kinds[at // 2 % len(kinds)], backgrounds)
        for at in range(count)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "science", type=Path, metavar="SCIENCE", help="pictures from microscopes and telescopes"
    )
    parser.add_argument("--cases", type=int, default=32)
    parser.add_argument("--trials", type=int, default=60)
    asked = parser.parse_args()
    problems, group = cases(asked.science, asked.cases, 0), fit_constants.Group("points", (), "SKY")

    def scores() -> Floats:
        return np.array([it.score(it.restored()) for it in problems])

    for _ in fit_constants.search(group, scores, asked.trials, fresh=False):
        fit_constants.write(["SKY"])
    freshness.record("sky")


if __name__ == "__main__":
    main()
