"""A table of points as CSV, ECSV or FITS."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvrestore.errors import InputError
from tvrestore.files.safety import PathLike, atomic, check_path

Catalog = NDArray[np.void]

VERSION = 2  # of the columns' names and meanings. ECSV and FITS record it as CATVERS.
ASTROPY = {".ecsv": "ascii.ecsv", ".fits": "fits", ".fit": "fits"}
UNITS = {"x": "pix", "y": "pix", "ra": "deg", "dec": "deg"}


def check_catalog_output(path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix != ".csv" and suffix not in ASTROPY:
        raise InputError(f"{path}: the name of a catalog must end in .csv, .ecsv or .fits.")
    if suffix in ASTROPY and not importlib.util.find_spec("astropy"):
        raise InputError(f"{path}: this needs astropy. Install tvrestore[fits], or write a .csv.")
    check_path(path)


def write_catalog(path: PathLike, catalog: Catalog, history: Sequence[str] = ()) -> tuple[str, ...]:
    check_catalog_output(path)
    names, suffix = catalog.dtype.names or (), Path(path).suffix.lower()
    with atomic(path) as partial:
        if suffix in ASTROPY:
            _table(catalog, history).write(partial, format=ASTROPY[suffix], overwrite=True)
        else:
            forms = ["%.11g" if name in ("ra", "dec") else "%.8g" for name in names]
            np.savetxt(partial, catalog, forms, ",", header=",".join(names), comments="")
    return ()


def _table(catalog: Catalog, history: Sequence[str]) -> Any:
    from astropy.table import Table

    units = {name: unit for name, unit in UNITS.items() if name in (catalog.dtype.names or ())}
    return Table(catalog, units=units, meta={"CATVERS": VERSION, "HISTORY": list(history)})
