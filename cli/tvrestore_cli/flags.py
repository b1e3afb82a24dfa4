"""The library's messages name Python arguments. Here they become the flags that the user typed."""

import re

_SAME = (
    "boundary channel channel_axis like data_range dtype frames jobs light mask max_iter max_pixels memory "
    "method noise plot psf "
    "psf_spacing reference resolution save_psf scheduler series spacing spectrum strength tol variance "
    "volume weight"
)
FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME.split()} | {
    "settings": "--set",
    "rng": "--seed",
    "rescale=False": "--no-rescale",
    "positive=False": "--signed",
}


def with_flags(message: str) -> str:
    """`max_iter` becomes --max-iter, and `dtype=float32` becomes --dtype float32."""

    def flag(match: re.Match[str]) -> str:
        name, _, value = match[1].partition("=")
        return FLAGS.get(match[1]) or (f"{FLAGS[name]} {value}".strip() if name in FLAGS else match[0])

    return re.sub(r"`([^`]+)`", flag, message)
