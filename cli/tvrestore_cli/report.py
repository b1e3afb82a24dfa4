"""A restoration in words, as a table and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict

from tvrestore import Progress, Result
from tvrestore_cli import terminal
from tvrestore_cli.flags import with_flags

TABLE_ROWS = 16  # with the heading and the closing lines, this fits 24 lines
HISTORY_KEYS = ("part", "iteration", "objective", "change", "psnr", "ssim", "seconds")
STOPS = {
    "converged": "Converged after {}",
    "max-iter": "Stopped at the limit of {}",
    "callback": "Stopped on request after {}",
}


def fields(
    result: Result, *, psf: str | list[str] | None, boundary: str, options: Sequence[str]
) -> dict[str, object]:
    record: dict[str, object] = {
        "method": result.method,
        "noise": asdict(result.noise),
        "spectrum": result.spectrum,
        "light": result.light,
        "resolution": result.resolution,
        "weight": result.weight,
        "settings": dict(result.settings),
        "psf": psf,
        "boundary": boundary,
        "positive": result.positive,
        "options": options,
        "iterations": result.iterations,
        "stop": result.stop,
        "seconds": result.seconds,
        "parts": result.parts,
        "warnings": list(map(with_flags, result.warnings)),
        "flags": list(result.flags),
    }
    if result.backend:
        record["backend"] = result.backend
    if result.frames:
        record["frames"] = list(map(asdict, result.frames))
    if result.psnr is not None:
        history = [{key: getattr(step, key) for key in HISTORY_KEYS} for step in result.history]
        record |= {"psnr": result.psnr, "ssim": result.ssim, "history": history}
    return record


def lines(result: Result, options: str) -> list[str]:
    """With a reference, the table and the score; then why it stopped, and what it used."""
    closing = [ending(result), f"Used {options}"]
    if result.psnr is None:
        return closing
    title = [f"The first of {result.parts} parts:"] if result.parts > 1 else []
    return [*title, *_table(first_part(result.history)), score(result), *closing]


def ending(result: Result) -> str:
    words = STOPS[result.stop].format(terminal.counted(result.iterations, "iteration"))
    if result.parts > 1:
        words += f" (the most that any of {result.parts} parts took)"
    return f"{words}, in {result.seconds:.2f} s."


def score(result: Result) -> str:
    return f"Against the reference: PSNR {result.psnr:.2f} dB, SSIM {_cell(result.ssim, '.4f')}."


def first_part(history: Sequence[Progress]) -> list[Progress]:
    first = min((step.part for step in history), default=0)
    return [step for step in history if step.part == first]


def thinned(steps: Sequence[Progress]) -> list[Progress]:
    """The first step, the last, and those between at a round stride."""
    strides = (digit * 10**power for power in range(len(str(len(steps)))) for digit in (1, 2, 5))
    stride = next(stride for stride in strides if len(steps) <= stride * (TABLE_ROWS - 2))
    return [step for at, step in enumerate(steps, 1) if at % stride == 0 or at in (1, len(steps))]


def _table(steps: Sequence[Progress]) -> list[str]:
    if not steps:
        return []
    rows = [
        (
            str(step.iteration),
            _cell(step.objective, ".5e"),
            _cell(step.change, ".2e"),
            _cell(step.psnr, ".2f"),
            _cell(step.ssim, ".4f"),
            _cell(step.seconds, ".3f"),
        )
        for step in thinned(steps)
    ]
    heading = ("iteration", "objective", "change", "PSNR (dB)", "SSIM", "time (s)")
    return terminal.columns([heading, *rows], ">" * len(heading))


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
