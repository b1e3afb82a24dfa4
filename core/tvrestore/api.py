"""`restore`: prepare, estimate, solve, check."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from tvrestore.arrays import Pixels
from tvrestore.errors import InputError
from tvrestore.execution.memory import default_budget
from tvrestore.execution.threads import all_cores, one_blas_thread, using
from tvrestore.image.layout import Image
from tvrestore.image.metrics import Ranges, psnr, ssim
from tvrestore.methods.options import channel_options
from tvrestore.options import Options
from tvrestore.pipeline import layers, psfs, report
from tvrestore.pipeline.maps import VarianceLike
from tvrestore.pipeline.plan import planned
from tvrestore.pipeline.prepare import Capture, captured, output_array, reference_pixels, zeros
from tvrestore.pipeline.region import framed
from tvrestore.pipeline.result import NoiseReport, Result
from tvrestore.pipeline.series import as_series
from tvrestore.pipeline.store import Store
from tvrestore.pipeline.tiles import Reference, Resources, solve
from tvrestore.quantities import Number, Numbers, Value, parse_count, parse_size
from tvrestore.solvers.driver import Progress


def restore(
    image: Image | Sequence[Image],
    psf: psfs.Psfs | None = None,
    *,
    noise: str | NoiseReport = "auto",
    spectrum: Numbers | None = None,
    variance: VarianceLike | None = None,
    light: str = "auto",
    method: str | Iterable[str] = "auto",
    weight: Numbers | None = None,
    strength: Number = 1.0,
    region: str | Iterable[slice] | None = None,
    settings: Mapping[str, Value | Iterable[Value]] | None = None,
    boundary: str = "unknown",
    positive: bool | None = None,
    resolution: Number | None = None,
    frames: str = "auto",
    mask: Image | None = None,
    max_iter: int | None = None,
    tol: Number | None = None,
    reference: Image | None = None,
    volume: bool = False,
    spacing: Numbers | None = None,
    psf_spacing: Numbers | None = None,
    channel_axis: int | None = None,
    data_range: Number | None = None,
    dtype: DTypeLike | None = None,
    rescale: bool = True,
    memory: int | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: Callable[[float, float], None] | None = None,
    trace: bool = False,
    catalog: bool = False,
    starless: bool = False,
    out: Pixels | Store | None = None,
) -> Result:
    """Take blur and noise out of `image`. Whatever is not given is estimated from the image.

    Intensities are fractions of full scale, and any number may be text such as "2%" or "5/255".

    Args:
        image: An array or a `Picture`. NaN is missing data. The result has its shape, type and scale.
        psf: The blur: a spec ("motion:15,30"), a file or an array, or a list with one for each channel.
            "auto", "motion", "gaussian", "disk" or "points" estimates it. None only denoises.
        noise: "auto", a model ("poisson"), or a model and its level ("gaussian:0.02").
        spectrum: Of the noise: "auto", "white", or `Result.spectrum`. By default it is white if `noise` has
            a level, and otherwise estimated.
        variance: Of each pixel's noise, in the image's own units: an array, a `Picture` or a file. A FITS
            header tells if it holds something else; or say so, as `("sigma", array)` or `"ivar:FILE"`.
        light: Deblur in "linear" light or in the "stored" numbers. "auto" follows the `Picture`.
        method: "auto", or a name from `tvrestore methods`. A stack may have one for each channel.
        weight: Of the smoothness term, in place of the automatic one. A stack may have one per channel.
        strength: Multiplies the automatic weight.
        region: Restore only this part, as "100:300,700:1000" or `np.s_[100:300, 700:1000]`: rows and columns,
            and perhaps planes before them. All that is estimated still comes from the whole.
        settings: The method's own settings by name, which `tvrestore methods` lists.
        boundary: "unknown" or "periodic".
        positive: Keep the result non-negative. By default for unsigned pixels and for photon noise.
        resolution: Return the scene as a round Gaussian PSF of this FWHM in pixels would show it.
        frames: "joint" lets neighbouring planes help each other, as "auto" does along the Z or T of a
            `Picture`, and "apart" does not. "merge" makes one picture of the image's
            frames, or of a list of images, for which `mask` and `variance` may be lists too.
        mask: Non-zero at missing pixels. It has the image's shape, or that of its last spatial axes.
        max_iter, tol: Stop after so many steps, or when one changes the image by less than `tol`.
        reference: The clean image, to score each step against. It has no effect on the result.
        volume: Restore a Z stack as one volume, as a 3-D `psf` does.
        spacing, psf_spacing: The voxel of the image and of the PSF in micrometres, as (z, y, x) or (y, x).
            By default the files' own. A PSF on another grid is resampled.
        channel_axis: The axis of channels; three are taken as RGB. By default a last axis of 3 is.
        data_range: Full scale, in place of the type's maximum (1 for floats).
        dtype, rescale: The result's type, and whether full scale maps to full scale.
        memory: A budget in bytes or as "1G", past which the work goes in tiles.
        jobs, scheduler: Run planes and tiles in so many processes, or on this Dask scheduler.
            By default threads use every core.
        callback: Sees every step, in this process. Returning True stops the work.
        progress: Called often with how much is done and how much there is.
        trace: Work out the objective at every step, and keep the solver's `maps` and the `residual`.
        catalog, starless: Also give the table of the points that were found, and the result without them.
        out: An array to fill with the result, such as a memory map.

    Raises:
        InputError: Before any work, if an argument cannot be used.
        WorkError: If the work fails.
    """
    given, started = dict(locals()), time.perf_counter()
    wanted = layers.Wanted(bool(catalog), bool(starless))
    options = wanted.of(Options.parse(given), has_psf=psf is not None)
    channel_options(options)
    budget = default_budget() if memory is None else parse_size(memory)
    cores = None if jobs is None else parse_count(jobs, "`jobs`")
    resources = Resources(budget, cores, scheduler, callback, progress, trace)
    if callback and scheduler:
        raise InputError("A callback runs in this process, so it cannot be used with a scheduler.")
    requests = psfs.requested(psf, volume=volume, psf_spacing=psf_spacing)
    with one_blas_thread():
        if options.frames == "merge":
            from tvrestore.pipeline.merging.inputs import Inputs
            from tvrestore.pipeline.merging.merge import merge

            inputs = Inputs.of(image, requests, mask, variance, options)
            first, answer = inputs.captures[0], _answer(reference, inputs.captures[0])
            mean = merge(inputs, options, resources)
            result = mean.reported(_restored(mean.capture, mean.options, wanted, answer, out, mean.resources))
        else:
            first = captured(cast(Image, image), requests, mask, variance, options)
            answer = _answer(reference, first)
            result = _restored(first, options, wanted, answer, out, resources)
    result = replace(result, seconds=time.perf_counter() - started)
    return _scored(result, first, answer.pixels) if answer else result


def _restored(
    capture: Capture,
    options: Options,
    wanted: layers.Wanted,
    answer: Reference | None,
    out: Pixels | Store | None,
    resources: Resources,
) -> Result:
    budget = resources.budget
    store = out if isinstance(out, Store) and out.suits(capture) and answer is None and not wanted else None
    if store or isinstance(out, np.ndarray):  # their type is settled before any pixel is known
        capture = replace(
            capture, scale=capture.scale.settled(capture.channels[0].psf is not None and bool(store))
        )
    if store:
        restored = np.broadcast_to(np.zeros((), capture.scale.dtype), capture.picture.shape)
    else:
        restored = output_array(None if isinstance(out, Store) else out, framed(capture), budget)
    residual = zeros(restored.shape, np.float32, budget) if resources.trace and not store else None
    with using(resources.jobs or all_cores()):
        if capture.channels[0].psf:
            from tvrestore.pipeline import stars

            capture = stars.measured(capture, options)
        plan = replace(planned(capture, options), layers=wanted)
        if capture.whole and options.method == ("auto",) and {it.name for it in plan.solvers} > {"points"}:
            plan = planned(capture, replace(options, method=("points",)))  # for all of a mosaic's colours
    capture, plan = as_series(capture, plan)
    joined = plan
    if capture.whole:
        from tvrestore.pipeline.mosaic import as_one_scene

        capture, joined = as_one_scene(capture, plan)
    filled, outcomes = solve(capture, joined, store or restored, answer, resources, residual)
    restored = restored if isinstance(filled, Store) else filled
    result = replace(report.result(restored, plan, outcomes), region=capture.window, residual=residual)
    separated = [[part.layers for part in parts if part.layers] for parts in outcomes]
    return layers.joined(result, wanted, capture, separated, budget)


def _answer(reference: Image | None, capture: Capture) -> Reference | None:
    if reference is None:
        return None
    truth = reference_pixels(reference, capture.layout)
    return Reference(truth, Ranges.of(truth, capture.picture.pixels, capture.data_range))


def _scored(result: Result, capture: Capture, truth: Pixels) -> Result:
    pair = [replace(capture.picture, pixels=it) for it in (truth[result.region or ...], result.image)]
    how: dict[str, Any] = {"data_range": capture.data_range, "channel_axis": capture.channel_axis}
    return replace(result, psnr=psnr(pair[0], pair[1], **how), ssim=ssim(pair[0], pair[1], **how))
