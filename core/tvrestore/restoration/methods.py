"""Every method, by name."""

from typing import Any

from tvrestore.priors.adaptive.method import ADAPTIVE
from tvrestore.priors.patches.method import NONLOCAL
from tvrestore.priors.tv import TV
from tvrestore.solvers.base import Method
from tvrestore.solvers.papers.fbs import FBS, PFBS
from tvrestore.solvers.papers.htvam import HTVAM, HTVM, TVAM, TVCM
from tvrestore.solvers.papers.median import MEDIAN
from tvrestore.solvers.papers.mitv import MITV, PMITV

AUTOMATIC = "adaptive"

METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (ADAPTIVE, NONLOCAL, TV, MITV, PMITV, FBS, PFBS, HTVAM, HTVM, TVAM, TVCM, MEDIAN)
}
