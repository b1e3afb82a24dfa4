"""What each trained or fitted part was made with. A test fails if any of that has changed since."""

import hashlib
import json
from pathlib import Path
from types import ModuleType

import tvrestore
from tvrestore.methods.learned import denoising, series, splitting
from tvrestore.physics.noise import estimator

WEIGHTS = Path(tvrestore.__file__).parent / "weights"
RECORD = Path(__file__).with_name("made_with.json")
# A network stands for its files, and a module for its constants. Each part comes after all that it needs.
NEEDS: dict[str, tuple[str | ModuleType, ...]] = {
    "estimator": (estimator,),
    "denoiser": ("estimator", denoising),
    "series": ("estimator", denoising, series),
    "defocus": ("estimator", denoising),
    "deblurrer": ("estimator", splitting),
    "emission": ("estimator", "series"),
    "noise": ("estimator", "denoiser", "deblurrer"),
    "psf-error": ("estimator", "deblurrer"),
    "check": ("estimator", "denoiser", "deblurrer"),
    "sky": ("estimator", "deblurrer"),
}


def digest(need: str | ModuleType) -> str:
    if isinstance(need, str):
        content = b"".join(path.read_bytes() for path in sorted(WEIGHTS.glob(f"{need}_*.onnx")))
    else:
        constants = {key: it for key, it in vars(need).items() if key.isupper()}
        content = repr(
            {key: getattr(it, "tolist", lambda it=it: it)() for key, it in sorted(constants.items())}
        ).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def present(part: str) -> dict[str, str]:
    return {getattr(need, "__name__", need): digest(need) for need in NEEDS[part]}


def recorded() -> dict[str, dict[str, str]]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def record(part: str) -> None:
    """Once the part has been made."""
    RECORD.write_text(json.dumps(recorded() | {part: present(part)}, indent=1, sort_keys=True) + "\n")


def stale() -> list[str]:
    return [part for part in NEEDS if recorded().get(part) != present(part)]
