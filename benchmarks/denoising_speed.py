"""Denoising a camera's JPEG from file to file, beside OpenCV's non-local means on one thread.

    python benchmarks/denoising_speed.py [--megapixels N] [--runs N]

The picture is generated (see generated.py). Our time is the whole command's, on every core. OpenCV's is
that of reading, filtering with its default windows, and writing, in a process that has already started.
"""

from functools import partial

import cv2

import generated
from measuring import command, parser, print_race, race, scratch, timed


def opencv() -> None:
    cv2.imwrite("theirs.jpg", cv2.fastNlMeansDenoisingColored(cv2.imread("in.jpg"), None, 5, 5))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--megapixels", type=float, default=6)
    options.add_argument("--runs", type=int, default=2, help="the quickest of this many is reported")
    asked = options.parse_args()
    cv2.setNumThreads(1)
    with scratch():
        generated.write_camera_jpeg("in.jpg", *generated.three_by_two(asked.megapixels))
        entries = {
            "tvrestore": partial(command, "in.jpg", "-o", "ours.jpg"),
            "OpenCV `fastNlMeansDenoisingColored`, one thread": partial(timed, opencv),
        }
        print_race(race(entries, asked.runs))


if __name__ == "__main__":
    main()
