"""Every method, by name."""

from typing import Any

from tvrestore.priors.adaptive.method import ADAPTIVE
from tvrestore.priors.emission import EMISSION
from tvrestore.priors.learned.method import LEARNED
from tvrestore.priors.patches.method import NONLOCAL
from tvrestore.priors.points.method import POINTS
from tvrestore.priors.tv import TV
from tvrestore.solvers.papers.fbs import FBS, PFBS
from tvrestore.solvers.papers.htvam import HTVAM, HTVM, TVAM, TVCM
from tvrestore.solvers.papers.median import MEDIAN
from tvrestore.solvers.papers.mitv import MITV, PMITV
from tvrestore.solvers.problem import Method

__all__ = ["ADAPTIVE", "EMISSION", "LEARNED", "METHODS", "POINTS"]

METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (
        LEARNED,
        POINTS,
        EMISSION,
        ADAPTIVE,
        NONLOCAL,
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
