"""How well a blur's parameters are found, over a grid of pictures and sizes with 1% noise.

    python benchmarks/blur_grid.py DATA [--pictures N] [--verbose]

A motion is right within 1.5 pixels and 3 degrees, a width or a radius within 15%. A sharp picture is
right if no blur is reported.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import pictures
import tvrestore
from measuring import Table

NAMES = [*pictures.PHOTOGRAPHS, "classic/airplane", "classic/couple", "classic/man", *pictures.COLOUR]
BLURS = {
    "motion": [(7, 20), (9, 90), (11, 135), (15, 63), (19, 0), (23, 110), (27, 160), (31, 45)],
    "gaussian": [(1.0,), (1.5,), (2.0,), (3.0,), (4.0,)],
    "disk": [(2.0,), (3.0,), (4.5,), (6.0,), (8.0,)],
}


def trial(case: tuple[Path, str, str, tuple[float, ...]]) -> tuple[bool, object]:
    """Whether the estimate is right, and the estimate. With no parameters the picture is sharp."""
    folder, name, family, truth = case
    psf = f"{family}:{','.join(map(str, truth))}" if truth else None
    _, seen = pictures.captured(pictures.load(folder, name, 512), psf, "gaussian:0.01")
    result = tvrestore.restore(seen, family, method="tv", max_iter=1, jobs=1)
    if not truth or result.psf is None:
        return not truth and result.psf is None, result.psf_spec or result.psf is not None
    found = np.array(result.psf_spec.partition(":")[2].split(","), float)
    if family == "motion":
        turn = abs((found[1] - truth[1] + 90) % 180 - 90)
        return abs(found[0] - truth[0]) <= 1.5 and turn <= 3, result.psf_spec
    return abs(found[0] / truth[0] - 1) <= 0.15, result.psf_spec


def main() -> None:
    parser = pictures.parser(__doc__)
    parser.add_argument("--verbose", action="store_true", help="list the wrong estimates")
    asked = parser.parse_args()
    groups = {f"`{family}`": [(family, truth) for truth in truths] for family, truths in BLURS.items()}
    groups["Sharp, asked for each family and `auto`"] = [(family, ()) for family in (*BLURS, "auto")]
    names, table = NAMES[: asked.pictures], Table("Blur", "Cases", "Right")
    with ProcessPoolExecutor() as pool:
        for title, blurs in groups.items():
            cases = [(asked.data, name, *blur) for name, blur in itertools.product(names, blurs)]
            rights, specs = zip(*pool.map(trial, cases), strict=True)
            table.row(title, len(cases), f"{np.mean(rights):.0%}")
            for case, right, spec in zip(cases, rights, specs, strict=True):
                if asked.verbose and not right:
                    print(*case[1:], "->", spec, file=sys.stderr)


if __name__ == "__main__":
    main()
