"""Every method, by name."""

from typing import Any

from tvrestore.methods.adaptive.method import ADAPTIVE
from tvrestore.methods.emission.method import EMISSION
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.method import Method
from tvrestore.methods.papers.fbs import FBS, PFBS
from tvrestore.methods.papers.htvam import HTVAM, HTVM, TVAM, TVCM
from tvrestore.methods.papers.median import MEDIAN
from tvrestore.methods.papers.mitv import MITV, PMITV
from tvrestore.methods.patches.method import NONLOCAL
from tvrestore.methods.points.method import POINTS
from tvrestore.methods.tv import TV
from tvrestore.methods.wiener import WIENER

__all__ = ["ADAPTIVE", "EMISSION", "LEARNED", "METHODS", "POINTS", "WIENER"]

METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (
        LEARNED,
        POINTS,
        EMISSION,
        ADAPTIVE,
        NONLOCAL,
        WIENER,
        TV,
        MITV,
        PMITV,
        FBS,
        PFBS,
        HTVAM,
        HTVM,
        TVAM,
        TVCM,
        MEDIAN,
    )
}
