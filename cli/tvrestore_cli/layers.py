"""`--catalog` and `--starless`: a result taken apart into its points and the rest."""

from dataclasses import replace
from functools import partial

from tvrestore import Picture, Result
from tvrestore.files import check_output, write
from tvrestore.files.catalog import check_catalog_output, write_catalog
from tvrestore.files.cropping import cropped
from tvrestore.options import Options
from tvrestore.pipeline.layers import Wanted
from tvrestore_cli.operation import Conversion, Writer
from tvrestore_cli.planning import Target

HISTORY = "The points were taken out."


def targets(catalog: str | None, starless: str | None, asked: Options, *, has_psf: bool) -> dict[str, Target]:
    Wanted(catalog is not None, starless is not None).of(asked, has_psf=has_psf)
    found = {}
    if catalog is not None:
        found["catalog"] = Target("--catalog", catalog, ".csv", check_catalog_output)
    if starless is not None:
        found["starless"] = Target("--starless", starless, None, partial(check_output, dtype=asked.dtype))
    return found


def writers(picture: Picture, result: Result, conversion: Conversion, record: str) -> dict[str, Writer]:
    found: dict[str, Writer] = {}
    if result.catalog is not None:
        found["catalog"] = partial(write_catalog, catalog=result.catalog, history=[record])
    if result.starless is not None:
        picture = cropped(picture, result.region)
        metadata = replace(
            picture.metadata,
            history=(*picture.metadata.history, record, HISTORY),
            rescaled_by=conversion.factor(picture),
        )
        found["starless"] = partial(write, image=result.starless, like=replace(picture, metadata=metadata))
    return found
