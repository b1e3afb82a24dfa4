"""Every method, by name. A run imports only the one that it uses."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any, cast

from tvrestore.methods.method import Method

# Each module holds its methods under their names in capitals.
MODULES = {
    "learned": "learned.method",
    "points": "points.method",
    "emission": "emission.method",
    "adaptive": "adaptive.method",
    "nonlocal": "patches.method",
    "wiener": "wiener",
    "tv": "tv",
    **dict.fromkeys(("mitv", "pmitv"), "papers.mitv"),
    **dict.fromkeys(("fbs", "pfbs"), "papers.fbs"),
    **dict.fromkeys(("htvam", "htvm", "tvam", "tvcm"), "papers.htvam"),
    "median": "papers.median",
}


class _Table(Mapping[str, Method[Any]]):
    def __getitem__(self, name: str) -> Method[Any]:
        return cast(Method[Any], getattr(import_module(f"tvrestore.methods.{MODULES[name]}"), name.upper()))

    def __iter__(self) -> Iterator[str]:
        return iter(MODULES)

    def __len__(self) -> int:
        return len(MODULES)


METHODS = _Table()
