"""The library's messages name Python arguments. Here they become the flags that the user typed."""

import re

from tvrestore.options import Options

_OTHERS = (
    "catalog starless channel like jobs mask max_pixels plot psf reference save_psf scheduler series variance"
)
FLAGS = (
    {name: "--" + name.replace("_", "-") for name in _OTHERS.split()}
    | {name: Options.flag(name) for name in Options.described()}
    | {
        "rng": "--seed",
        "rescale=False": "--no-rescale",
        "positive=False": "--signed",
        "positive": "--positive",
    }
)


def with_flags(message: str) -> str:
    """`max_iter` becomes --max-iter, and `dtype=float32` becomes --dtype float32."""

    def flag(match: re.Match[str]) -> str:
        name, _, value = match[1].partition("=")
        return FLAGS.get(match[1]) or (f"{FLAGS[name]} {value}".strip() if name in FLAGS else match[0])

    return re.sub(r"`([^`]+)`", flag, message)
