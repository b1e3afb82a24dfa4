"""What a container, Slurm or systemd allows this process: the tightest limit of its control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/sys/fs/cgroup")
OWN_GROUPS = Path("/proc/self/cgroup")


def free_memory() -> float:
    """In bytes. Cached files count as free, since the kernel drops them on demand."""
    free = math.inf
    for group in _groups("memory"):
        limit = min(_number(group / name) for name in ("memory.max", "memory.high", "memory.limit_in_bytes"))
        held = dict(line.partition(" ")[::2] for line in _text(group / "memory.stat").splitlines())
        free = min(free, limit - int(held.get("anon") or held.get("total_rss") or 0))
    return max(free, 0)


def cores() -> float:
    """The quota of processor time, in cores."""
    most = math.inf
    for group in _groups("cpu"):
        first = [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        with suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, _text(group / "cpu.max").split() or first)
            most = min(most, quota / period) if quota > 0 else most
    return most


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of all above it, in both versions of the interface."""
    for line in _text(OWN_GROUPS).splitlines() or ["0::/", f"1:{controller}:/"]:
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(place.lstrip("/"))
            for mount in {controllers, controllers and controller}:
                yield from (ROOT / mount / group for group in (own, *own.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""


def _number(path: Path) -> float:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else math.inf
