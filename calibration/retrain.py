"""Train and fit everything that is stale, in order.

    python calibration/retrain.py TRAINING SCIENCE [--all] [--half] [--device cuda --workers 14]

All of it takes about 16 hours of one core that has bfloat16. A run that is cut short goes on from its
checkpoints in build/.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import freshness

FROM_DENOISER = ("--start", "denoiser")
NETWORKS = {
    "estimator": ("train_estimator.py",),
    "denoiser": ("train_denoiser.py",),
    "series": ("train_series.py", *FROM_DENOISER),
    "defocus": ("train_denoiser.py", "--defocus", "--steps", "40000", *FROM_DENOISER),
    "deblurrer": ("train_deblurrer.py", *FROM_DENOISER),
}


def command(part: str, folders: list[str], training: list[str]) -> list[str]:
    if part in NETWORKS:
        script, *more = NETWORKS[part]
        return [script, *folders, *more, "--checkpoint", f"build/{part}.pt", *training]
    if part == "emission":
        return ["emission_weight.py", *folders]
    return ["sky_constants.py", folders[1]] if part == "sky" else ["fit_constants.py", *folders, part]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs=2, metavar="FOLDER", help="of photographs, and of science")
    parser.add_argument("--all", action="store_true", help="also what is fresh")
    asked, training = parser.parse_known_args()
    for part in freshness.NEEDS:
        if asked.all or part in freshness.stale():
            print(part, flush=True)
            script, *words = command(part, asked.folders, training)
            subprocess.run([sys.executable, Path(__file__).with_name(script), *words], check=True)
            if part in NETWORKS:  # or the next run would only export it again
                Path(f"build/{part}.pt").unlink()
