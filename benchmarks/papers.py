"""The experiments of both papers, beside the published figures, as Markdown tables.

    python benchmarks/papers.py DATA [--draws N]

DATA holds classic/cameraman.png and classic/peppers.png (Set12), and dark/satellite_176.png and
dark/text_white_on_black.png (IR Tools and RestoreTools). The exit status is 1 if a target is missed.
"""

import argparse
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

import tvrestore
from measuring import Table
from pictures import Pixels

# Yang et al.'s Tables 3 to 6: (PSF, Cauchy scale) -> method -> (PSNR, SSIM).
CAMERAMAN = {
    (None, 0.02): {
        "median": (26.19, 0.7950),
        "tvcm": (28.37, 0.8290),
        "tvam": (28.96, 0.8677),
        "htvm": (28.60, 0.8349),
        "htvam": (29.12, 0.8702),
    },
    (None, 0.04): {"median": (24.83, 0.6706), "tvcm": (26.66, 0.7812), "htvam": (27.32, 0.8192)},
    ("gaussian:1,9", 0.02): {"median": (24.41, 0.7480), "tvcm": (26.21, 0.8021), "htvam": (26.51, 0.8215)},
}
PEPPERS = {
    (None, 0.02): {"median": (29.52, 0.8533), "tvcm": (30.95, 0.8862), "htvam": (31.41, 0.8993)},
    (None, 0.04): {"median": (27.26, 0.7472), "tvcm": (28.71, 0.8369), "htvam": (29.05, 0.8635)},
}
# Tuned against the answer, as the paper did, on a noise draw that is not among those reported.
TUNED = {
    (None, 0.02): {"alpha": 0.28, "M": 0.22, "r": 15, "beta": 12},
    (None, 0.04): {"alpha": 0.3, "M": 0.24, "r": 9, "beta": 21},
    ("gaussian:1,9", 0.02): {"alpha": 0.1, "M": 0.06, "r": 3, "beta": 25},
}
DEFAULT_SLACK, TUNED_SLACK = 0.5, 0.15  # dB under the paper that still meet the target

# Chan et al.'s section 4, on 0..255: (picture, sigma, weight, eta).
DARK = [
    ("satellite_176", 5, 0.4, 4),
    ("satellite_176", 10, 1.0, 9),
    ("text_white_on_black", 5, 0.2, 4),
    ("text_white_on_black", 10, 0.4, 9),
]
MOTION = "motion:15,30"
ITERATIONS = 200
BETA = 0.01 / 255**2


class Verdicts(Table):
    """`missed` says whether any row fell short of the paper."""

    missed = False

    def row(self, *cells: object, met: bool = True) -> None:
        self.missed |= not met
        super().row(*cells[:-1], f"{cells[-1]}{'' if met else ' (missed)'}")


def load(path: Path) -> Pixels:
    return np.asarray(tvrestore.read(path)) / 255


def degraded(clean: Pixels, psf: str | None, noise: str, seed: int) -> Pixels:
    blurred = tvrestore.blur(clean, psf, boundary="periodic") if psf else clean
    return tvrestore.add_noise(blurred, noise, rng=seed)


def scores(clean: Pixels, image: Pixels) -> tuple[float, float]:
    image = np.clip(image, 0, 1)
    return tvrestore.psnr(clean, image, data_range=1), tvrestore.ssim(clean, image, data_range=1)


def cauchy_scores(
    clean: Pixels, psf: str | None, scale: float, method: str, settings: dict[str, float] | None, draws: int
) -> Pixels:
    noise, found = f"cauchy:{scale}", []
    for seed in range(draws):
        observed = np.clip(degraded(clean, psf, noise, seed), 0, 1)
        told = {"noise": noise, "method": method, "settings": settings, "boundary": "periodic"}
        result = tvrestore.restore(observed, psf, **({} if method == "auto" else told))
        found.append(scores(clean, result.image))
    return np.mean(found, axis=0)


def yang(data: Path, draws: int) -> bool:
    """Prints the table, and returns whether Cameraman met every target. Peppers may be another copy."""
    report = Verdicts("Picture", "Blur", "Scale", "Method", "PSNR", "Paper", "Difference", "SSIM", "Paper")
    for name, tables in (("cameraman", CAMERAMAN), ("peppers", PEPPERS)):
        clean = load(data / "classic" / f"{name}.png")
        for (psf, scale), table in tables.items():
            runs = [(method, None) for method in table]
            runs += [("htvam", TUNED[psf, scale]), ("auto", None)] if tables is CAMERAMAN else []
            for method, settings in runs:
                psnr, ssim = cauchy_scores(clean, psf, scale, method, settings, draws)
                paper_psnr, paper_ssim = table["htvam" if method == "auto" else method]
                slack = 0 if method == "auto" else TUNED_SLACK if settings else DEFAULT_SLACK
                report.row(
                    name,
                    psf or "none",
                    scale,
                    method + (", tuned" if settings else ""),
                    f"{psnr:.2f}",
                    f"{paper_psnr:.2f}",
                    f"{psnr - paper_psnr:+.2f}",
                    f"{ssim:.3f}",
                    f"{paper_ssim:.3f}",
                    met=tables is not CAMERAMAN or psnr >= paper_psnr - slack,
                )
    return not report.missed


def motion_run(observed: Pixels, sigma: float, method: str, weight: float, eta: float) -> tuple[Pixels, bool]:
    """The result, and whether the objective never rose and no iterate was negative."""
    settings = {"mitv": {"beta": BETA}, "pmitv": {"beta": BETA, "eta": eta / 255}}.get(method)
    least = []
    result = tvrestore.restore(
        observed,
        MOTION,
        noise=f"gaussian:{sigma}/255",
        method=method,
        weight=weight / 255,
        settings=settings,
        boundary="periodic",
        positive=False,
        max_iter=ITERATIONS,
        tol=0,
        callback=lambda step: least.append(step.image.min()),
    )
    falls = all(later.objective <= earlier.objective for earlier, later in pairwise(result.history))
    return result.image, falls and min(least) >= 0


def chan(data: Path, draws: int) -> bool:
    """Prints the table, and returns whether MITV kept its two promises. The paper gives only an order."""
    methods = ("fbs", "pfbs", "mitv", "pmitv")
    report = Verdicts(
        "Picture", "Sigma", "Clipped", "Input", *methods, "Best", "Paper's best", "MITV falls, >= 0"
    )
    for name, sigma, weight, eta in DARK:
        clean = load(data / "dark" / f"{name}.png")
        for clipped in (True, False):
            found, kept = [], True
            for seed in range(draws):
                observed = degraded(clean, MOTION, f"gaussian:{sigma}/255", seed)
                observed = np.maximum(observed, 0) if clipped else observed
                runs = {method: motion_run(observed, sigma, method, weight, eta) for method in methods}
                kept &= runs["mitv"][1]
                images = [observed, *(image for image, _ in runs.values())]
                found.append([scores(clean, image)[0] for image in images])
            means = np.mean(found, axis=0)
            report.row(
                name.partition("_")[0],
                sigma,
                "at 0" if clipped else "no",
                *(f"{psnr:.2f}" for psnr in means),
                methods[np.argmax(means[1:])],
                "pmitv",
                "yes" if kept else "no",
                met=kept,
            )
    return not report.missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of test pictures")
    parser.add_argument("--draws", type=int, default=3, help="noise draws to average (default 3)")
    arguments = parser.parse_args()
    if arguments.draws < 1:
        parser.error("--draws must be at least 1")
    try:
        return 0 if all([yang(arguments.data, arguments.draws), chan(arguments.data, arguments.draws)]) else 1
    except tvrestore.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
