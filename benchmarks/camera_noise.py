"""Real high-ISO photographs: `restore`, told nothing, beside a Gaussian blur and OpenCV's non-local means.

    python benchmarks/camera_noise.py PAIRS ... [--pictures N]

PAIRS holds SET_NAME_real.EXT beside SET_NAME_mean.EXT, the mean of many shots. The sets are `cc` (Nam et al.
2016, from github.com/csjunxu/MCWNNM-ICCV2017) and `polyu` (Xu et al. 2018, for non-commercial use only, from
github.com/csjunxu/PolyU-Real-World-Noisy-Images-Dataset), and `sidd` (phones, Abdelhamed et al. 2018). The
peers are tuned for each picture against the answer. Figures are mean PSNR in dB.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

import tvrestore
from measuring import Table, parser
from pictures import decibels

SETS = ("cc", "polyu", "sidd")
SIGMAS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 2, 2.5, 3, 4, 5)
STRENGTHS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 40, 55)


def climbed(score: Callable[..., float], values: Sequence[float], count: int) -> float:
    """The best score of `count` settings, each one of `values`, by steps uphill from the middle."""

    @cache
    def at(place: tuple[int, ...]) -> float:
        return score(*(values[n] for n in place)) if min(place) >= 0 and max(place) < len(values) else -np.inf

    here, steps = (len(values) // 3,) * count, np.r_[np.eye(count, dtype=int), -np.eye(count, dtype=int)]
    while at(best := max((tuple(here + step) for step in steps), key=at)) > at(here):
        here = best
    return at(here)


def trial(path: Path) -> tuple[float, ...]:
    picture = tvrestore.read(path)
    seen, truth = picture.pixels, tvrestore.read(path.with_name(path.name.replace("_real.", "_mean."))).pixels
    truth, bgr = truth / 255, np.ascontiguousarray(seen[..., ::-1])
    cv2.setNumThreads(1)

    def blurred(sigma: float) -> float:
        return decibels(truth, np.rint(ndimage.gaussian_filter(seen / 1, sigma, axes=(0, 1))) / 255)

    def opencv(luma: float, chroma: float) -> float:
        return decibels(truth, cv2.fastNlMeansDenoisingColored(bgr, None, luma, chroma)[..., ::-1])

    ours = decibels(truth, tvrestore.restore(picture, jobs=1).image)
    return decibels(truth, seen), max(map(blurred, SIGMAS)), climbed(opencv, STRENGTHS, 2), ours


def main() -> None:
    options = parser(__doc__)
    options.add_argument("pairs", type=Path, metavar="PAIRS", nargs="+")
    options.add_argument("--pictures", type=int, help="use only the first so many of each set")
    asked = options.parse_args()
    table = Table("Set", "Pictures", "Input", "Gaussian blur", "OpenCV", "tvrestore", "Wins", "Least gain")
    with ProcessPoolExecutor() as pool:
        for name in SETS:
            paths = sorted(path for it in asked.pairs for path in it.glob(f"{name}_*_real.*"))[
                : asked.pictures
            ]
            if not paths:
                continue
            given, blur, opencv, ours = scores = np.transpose(list(pool.map(trial, paths)))
            wins, means = np.sum(ours > np.maximum(blur, opencv)), (f"{it.mean():.2f}" for it in scores)
            table.row(name, len(paths), *means, wins, f"{(ours - given).min():+.2f}")


if __name__ == "__main__":
    main()
