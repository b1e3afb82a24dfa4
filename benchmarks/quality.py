"""`restore`, told only the PSF, beside scikit-image tuned for each picture against the answer.

    python benchmarks/quality.py DATA [--pictures N]

scikit-image gets the best of its total variation, non-local means, median, Wiener and
Richardson-Lucy filters over a range of settings. It may also use an Anscombe transform, inpaint salt and
pepper, denoise after another filter, and pad and taper the frame. Figures are mean PSNR in dB, at 8 bits.
"""

import itertools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import restoration

import pictures
import tvrestore
from measuring import Table
from pictures import Pixels

CASES = [
    ("Gaussian noise", pictures.PHOTOGRAPHS, None, "gaussian:25/255"),
    ("The same, in colour", pictures.COLOUR, None, "gaussian:25/255"),
    ("Photon noise", pictures.PHOTOGRAPHS, None, "poisson:30"),
    ("Cauchy noise", pictures.PHOTOGRAPHS, None, "cauchy:0.02"),
    ("Salt and pepper", pictures.PHOTOGRAPHS, None, "impulse:0.3"),
    ("Motion blur", pictures.PHOTOGRAPHS, "motion:15,30", "gaussian:0.01"),
    ("Defocus, photon noise", pictures.PHOTOGRAPHS, "disk:3", "poisson:1000"),
    ("Motion blur on black", pictures.DARK, "motion:15,30", "gaussian:5/255"),
]
OURS = {
    "`auto`": ("auto", {}),
    "`auto`, as for a large picture": ("auto", {"polish": 0}),
    "`nonlocal`": ("nonlocal", {}),
}


def denoised(image: Pixels, sigma: float) -> Iterator[Pixels]:
    """`sigma` is the true deviation of what is to be removed."""
    axis = -1 if image.ndim == 3 else None
    for factor in (0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.3):
        yield restoration.denoise_tv_chambolle(image, factor * sigma, channel_axis=axis)
    for factor, patch in itertools.product((0.4, 0.6, 0.8), (5, 7)):
        yield restoration.denoise_nl_means(image, patch, 8, factor * sigma, sigma=sigma, channel_axis=axis)


def deblurred(image: Pixels, psf: Pixels) -> Iterator[Pixels]:
    margin = 2 * max(psf.shape)
    inside = np.s_[margin:-margin, margin:-margin]
    tapered = np.pad(image, margin, "edge")
    for _ in range(3):  # as MATLAB's edgetaper: the margin is made to look blurred too
        tapered = ndimage.convolve(tapered, psf, mode="wrap")
        tapered[inside] = image
    for padded in (tapered, np.pad(image, margin, "symmetric"), np.pad(image, margin, "edge")):
        for balance in np.geomspace(3e-4, 0.3, 10):
            yield restoration.wiener(padded, psf, balance, clip=False)[inside]
        for steps in (10, 20, 40, 80, 160):
            yield restoration.richardson_lucy(padded.astype("f4"), psf.astype("f4"), steps, clip=False)[
                inside
            ]


def tuned_scikit_image(scene: Pixels, seen: Pixels, psf: str | None, noise: str) -> float:
    def score(image: Pixels) -> float:
        return pictures.decibels(scene, image)

    def error(image: Pixels) -> float:
        return 10 ** (-score(image) / 20)

    image = seen / 255
    starts = [image, *(ndimage.median_filter(image, size, axes=(0, 1)) for size in (3, 5))]
    if noise.startswith("impulse"):
        starts.append(restoration.inpaint_biharmonic(image, (seen == 0) | (seen == 255)))
    if psf:
        starts = list(deblurred(image, pictures.kernel(psf)))
    starts = sorted(starts, key=error)[:4]
    scores = [score(result) for start in starts for result in (start, *denoised(start, error(start)))]
    if noise.startswith("poisson") and not psf:
        peak = float(noise.partition(":")[2])
        roots = denoised(2 * np.sqrt(image * peak + 3 / 8), 1)
        scores += [score((root**2 / 4 - 1 / 8) / peak) for root in roots]
    return max(scores)


def trial(case: tuple[Path, str, str | None, str]) -> tuple[float, ...]:
    folder, name, psf, noise = case
    scene, seen = pictures.captured(pictures.load(folder, name), psf, noise)
    ours = [
        tvrestore.restore(seen, psf, method=method, settings=settings, dtype="uint8", jobs=1).image
        for method, settings in OURS.values()
    ]
    given, *scores = (pictures.decibels(scene, image) for image in (seen, *ours))
    return given, tuned_scikit_image(scene, seen, psf, noise), *scores


def main() -> None:
    asked = pictures.parser(__doc__).parse_args()
    table = Table("Case", "Made with", "Input", "scikit-image", *OURS, "`auto` wins")
    with ProcessPoolExecutor() as pool:
        for title, names, psf, noise in CASES:
            trials = [(asked.data, name, psf, noise) for name in names[: asked.pictures]]
            scores = np.array(list(pool.map(trial, trials)))
            wins = f"{np.sum(scores[:, 2] > scores[:, 1])} of {len(trials)}"
            specs = ", ".join(f"`{spec}`" for spec in (psf, noise) if spec)
            table.row(title, specs, *(f"{mean:.1f}" for mean in scores.mean(axis=0)), wins)


if __name__ == "__main__":
    main()
