"""Time and peak memory of `--frames merge`, by the number of frames.

The frames are 8-bit colour TIFFs of a photograph that drifts, with Gaussian noise. All of each is merged, and
one corner of the result is restored.
"""

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data

import generated
import measuring

DRIFT = 40  # pixels


def write_frames(count: int, rows: int, columns: int) -> list[str]:
    rng, sides = np.random.default_rng(generated.SEED), (rows + DRIFT, columns + DRIFT)
    scene = ndimage.zoom(data.astronaut(), (sides[0] / 512, sides[1] / 512, 1), order=1)
    for at in range(count):
        top, left = rng.integers(DRIFT, size=2)
        frame = scene[top : top + rows, left : left + columns]
        seen = frame + 12 * rng.standard_normal(frame.shape, np.float32)
        tifffile.imwrite(f"{at}.tif", np.rint(seen).clip(0, 255).astype(np.uint8))
    return [f"{at}.tif" for at in range(count)]


def main() -> None:
    parser = measuring.parser(__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[6, 50])
    parser.add_argument("--megapixels", type=float, default=6)
    parser.add_argument("--memory", default="2G")
    asked = parser.parse_args()
    options = f"-o out.tif --frames merge --region 0:64,0:64 --memory {asked.memory}".split()
    table = measuring.Table("Frames", "Processor (s)", "Peak (MiB)", "They count for")
    with measuring.scratch():
        names = write_frames(max(asked.counts), *generated.three_by_two(asked.megapixels))
        for count in asked.counts:
            run = measuring.command(*names[:count], *options)
            table.row(
                count,
                f"{run.processor:.0f}",
                f"{run.peak:.0f}",
                f"{1 / run.report['frames'][0]['weight']:.1f}",
            )


if __name__ == "__main__":
    main()
