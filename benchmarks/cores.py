"""What a second core gains, as a thread and as a process, and whether the pixels stay the same.

    python benchmarks/cores.py [--side N] [--files N]

The work is deblurring a batch of generated colour photographs (see generated.py), start-up included.
"""

from pathlib import Path

import numpy as np

import generated
from measuring import Table, command, parser, scratch

WAYS = {"`--jobs 1`": ["--jobs", "1"], "Threads, the default": [], "`--jobs 2`": ["--jobs", "2"]}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--side", type=int, default=384)
    options.add_argument("--files", type=int, default=8)
    asked = options.parse_args()
    seen, kernel = generated.shaken(asked.side, asked.side * asked.files)
    table, times, outputs = Table("Way", "Elapsed (s)", "Speed-up", "Same pixels"), [], []
    with scratch():
        Path("batch").mkdir()
        np.save("kernel.npy", kernel)
        for number, picture in enumerate(np.hsplit(seen, asked.files)):
            np.save(f"batch/{number}.npy", picture)
        for at, (title, words) in enumerate(WAYS.items()):
            times.append(command("batch", "-o", f"{at}/", "--psf", "kernel.npy", *words).elapsed)
            outputs.append([path.read_bytes() for path in sorted(Path(str(at)).iterdir())])
            same = "yes" if outputs[at] == outputs[0] else "no"
            table.row(title, f"{times[at]:.1f}", f"{times[0] / times[at]:.2f}", same)


if __name__ == "__main__":
    main()
