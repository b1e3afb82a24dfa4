"""`restore` on real captures and public stacks.

    python benchmarks/real_data.py DATA [confocal] [fluorescence] [shake] [handheld] [sky] [volume]

DATA holds confocal/ (from github.com/jason-lequyer/Noise2Fast), shake/ and kernels/ (Levin et al. 2009,
through csdwren/SelfDeblur and cszn/DPIR), handheld/ (Köhler et al. 2012, as sceneN_shakeM.png and
sceneN_sharp.jpg), astro/ (Hubble and Subaru cut-outs from pmelchior/scarlet) and volumes/
(the bars from hammerlab/flowdec). fluorescence/ has NAME_real.tif beside NAME_mean.tif, from W2S, Hagen
et al. and FMD (through ND-HowardGroup/Instant-Image-Denoising).
"""

import itertools
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import pictures
import tvrestore
from measuring import Table, parser
from pictures import Pixels

MARGIN = 20
FARTHEST_SHIFT = 12


def load(path: Path) -> Pixels:
    return tvrestore.read(path).pixels


def confocal(folder: Path) -> None:
    table = Table("Frame", "Noise found", "Input", "`auto`", "`nonlocal`")
    for path in sorted(folder.glob("confocal/*_noisy.tif")):
        seen, truth = load(path), load(path.with_name(path.name.replace("noisy", "truth"))) / 255
        results = [tvrestore.restore(seen, method=name, dtype="float32") for name in ("auto", "nonlocal")]
        scores = [pictures.decibels(truth, image) for image in (seen, *(each.image for each in results))]
        table.row(path.stem.removesuffix("_noisy"), f"`{results[0].noise}`", *(f"{x:.1f}" for x in scores))


def fluorescence(folder: Path) -> None:
    """Each is scored at its best gain and offset, since the two exposures were stretched apart."""
    scores = []
    for path in sorted(folder.glob("fluorescence/*_real.tif")):
        seen, truth = load(path), load(path.with_name(path.name.replace("_real", "_mean"))) / 255
        blurs = (ndimage.gaussian_filter(seen / 255, width) for width in np.geomspace(0.6, 4.5, 9))
        given, ours, *blurred = (
            pictures.decibels(truth, np.polyval(np.polyfit(it.ravel(), truth.ravel(), 1), it))
            for it in (seen / 255, tvrestore.restore(seen, dtype="float64").image, *blurs)
        )
        scores.append((given, max(blurred), ours))
    leads = np.diff(scores)[:, 1]
    table = Table("Frames", "Input", "Gaussian blur", "tvrestore", "Wins", "Least lead")
    table.row(
        len(scores), *(f"{it:.2f}" for it in np.mean(scores, 0)), np.sum(leads > 0), f"{leads.min():+.2f}"
    )


def aligned(sharp: Pixels, image: Pixels) -> float:
    """PSNR inside a margin, at the best shift to a quarter of a pixel: the two shots are not registered."""
    inside = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def score(moved: Pixels) -> float:
        return pictures.decibels(sharp[inside], moved[inside])

    shifts = itertools.product(range(-FARTHEST_SHIFT, FARTHEST_SHIFT + 1), repeat=2)
    near = max((np.roll(image, shift, (0, 1)) for shift in shifts), key=score)
    return max(score(ndimage.shift(near, by)) for by in itertools.product(np.arange(-2, 3) / 4, repeat=2))


def shake(folder: Path) -> None:
    scores, ratios = [], []
    for path in sorted(folder.glob("shake/*_blurred.png")):
        scene, kernel, _ = path.stem.split("_")
        seen, sharp = load(path), load(path.with_name(f"{scene}_sharp.png")) / 255
        # The captures match the published kernels turned by 180 degrees.
        measured = np.load(folder / f"kernels/levin09_{kernel.removeprefix('kernel')}.npy")[::-1, ::-1]
        known, blind = (tvrestore.restore(seen, psf, dtype="float32") for psf in (measured, "auto"))
        scores.append([aligned(sharp, image) for image in (seen / 255, known.image, blind.image)])
        ratios.append(blind.seconds / known.seconds)
    table, (given, told, found) = Table("PSF", "Photographs", "Mean PSNR", "Least gain"), np.transpose(scores)
    for title, each in (("None: the input", given), ("Measured", told), ("`auto`", found)):
        gain = (each - given).min()
        table.row(title, len(each), f"{each.mean():.1f}", f"{gain:+.1f}")
    print(f"\n`auto` takes {np.median(ratios):.1f} times as long, and at most {max(ratios):.1f}.")


def handheld(folder: Path) -> None:
    """Grey PSNR at the best shift and gain: neither the place nor the exposure is the sharp shot's."""
    table, inside = Table("Photograph", "Kernel (pixels)", "Input", "`auto`"), np.s_[75:-75, 75:-75]
    for path in sorted(folder.glob("handheld/scene*_shake*.png")):
        sharp = load(path.with_name(path.stem.split("_")[0] + "_sharp.jpg")).mean(axis=-1) / 255
        seen = load(path)
        result, scores = tvrestore.restore(seen, "auto"), []
        for image in (seen, result.image):
            grey = image.mean(axis=-1) / 255
            shift = phase_cross_correlation(sharp, grey, upsample_factor=4, normalization=None)[0]
            moved = ndimage.shift(grey, shift, mode="nearest")[inside]
            scores.append(pictures.decibels(sharp[inside], moved * sharp[inside].mean() / moved.mean()))
        table.row(path.stem, 0 if result.psf is None else len(result.psf), *(f"{x:.1f}" for x in scores))


def sky(folder: Path) -> None:
    table = Table("Frame", "Method", "Flux out / flux in")
    for title, name in (("Hubble", "HST"), ("Subaru", "HSC")):
        seen = tvrestore.read(folder / f"astro/Cut_{name}1.fits")
        result = tvrestore.restore(seen, folder / f"astro/PSF_{name}.fits")
        ratio = result.image.sum(dtype=float) / seen.pixels.sum(dtype=float)
        table.row(title, f"`{result.method}`", f"{ratio:.3f}")


def volume(folder: Path) -> None:
    seen, truth = (tvrestore.read(folder / f"volumes/bars_{name}.tif") for name in ("data", "actual"))
    psf, table = folder / "volumes/bars_kernel.tif", Table("Method", "Correlation")

    def correlation(image: Pixels) -> float:
        return float(np.corrcoef(image.ravel(), truth.pixels.ravel())[0, 1])

    table.row("None: the input", f"{correlation(seen.pixels):.3f}")
    for method in ("auto", "adaptive", "tv", "mitv"):
        result = tvrestore.restore(seen, psf, method=method, boundary="periodic", dtype="float32")
        table.row(f"`{method}`", f"{correlation(result.image):.3f}")


def main() -> None:
    parts = {part.__name__: part for part in (confocal, fluorescence, shake, handheld, sky, volume)}
    options = parser(__doc__)
    options.add_argument("data", type=Path, metavar="DATA")
    options.add_argument("parts", nargs="*", help="all of them by default")
    asked = options.parse_args()
    for name in asked.parts or parts:
        parts[name](asked.data)


if __name__ == "__main__":
    main()
