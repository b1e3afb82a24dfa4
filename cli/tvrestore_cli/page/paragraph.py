"""A methods paragraph, with its references."""

from collections.abc import Sequence

from tvrestore import Result
from tvrestore.files.provenance import PROGRAM
from tvrestore.model.psf import Request, UnknownPsf
from tvrestore.model.psf.optics import Microscope
from tvrestore.quantities import as_text, listed

WORKS = {
    "Chan et al., 2011": "Chan, R. H., Liang, H.-X. and Ma, J. (2011). Positively constrained total "
    "variation penalized image restoration. Advances in Adaptive Data Analysis 3.",
    "Gibson and Lanni, 1992": "Gibson, S. F. and Lanni, F. (1992). Experimental test of an analytical model "
    "of aberration in an oil-immersion objective lens used in three-dimensional light microscopy. Journal of "
    "the Optical Society of America A 9, 154.",
    "Gu et al., 2014": "Gu, S., Zhang, L., Zuo, W. and Feng, X. (2014). Weighted nuclear norm minimization "
    "with application to image denoising. Proceedings of CVPR, 2862.",
    "Levin et al., 2011": "Levin, A., Weiss, Y., Durand, F. and Freeman, W. T. (2011). Efficient marginal "
    "likelihood optimization in blind deconvolution. Proceedings of CVPR, 2657.",
    "Lucy, 1974": "Lucy, L. B. (1974). An iterative technique for the rectification of observed "
    "distributions. Astronomical Journal 79, 745.",
    "Magain et al., 1998": "Magain, P., Courbin, F. and Sohy, S. (1998). Deconvolution with correct "
    "sampling. Astrophysical Journal 494, 472.",
    "Pang et al., 2021": "Pang, T., Zheng, H., Quan, Y. and Ji, H. (2021). Recorrupted-to-Recorrupted: "
    "unsupervised deep learning for image denoising. Proceedings of CVPR, 2043.",
    "Richardson, 1972": "Richardson, W. H. (1972). Bayesian-based iterative method of image restoration. "
    "Journal of the Optical Society of America 62, 55.",
    "Rudin et al., 1992": "Rudin, L. I., Osher, S. and Fatemi, E. (1992). Nonlinear total variation based "
    "noise removal algorithms. Physica D 60, 259.",
    "Wiener, 1949": "Wiener, N. (1949). Extrapolation, Interpolation, and Smoothing of Stationary Time "
    "Series. MIT Press.",
    "Yang et al., 2019": "Yang, J.-H., Zhao, X.-L., Mei, J.-J., Wang, S., Ma, T.-H. and Huang, T.-Z. (2019). "
    "Total variation and high-order total variation adaptive model for restoring blurred images with Cauchy "
    "noise. Computers & Mathematics with Applications.",
    "Zhang et al., 2022": "Zhang, K., Li, Y., Zuo, W., Zhang, L., Van Gool, L. and Timofte, R. (2022). "
    "Plug-and-play image restoration with deep denoiser prior. IEEE Transactions on Pattern Analysis and "
    "Machine Intelligence 44, 6360.",
}
METHODS = {
    "learned": "a trained convolutional denoiser as a plug-and-play prior (after Zhang et al., 2022), "
    "which can make up detail",
    "points": "a fit of point sources and extended light (after Magain et al., 1998)",
    "emission": "an accelerated, regularised Richardson-Lucy iteration (Richardson, 1972; Lucy, 1974)",
    "adaptive": "first- and second-order total variation with local weights (after Chan et al., 2011, and "
    "Yang et al., 2019)",
    "nonlocal": "low-rank shrinkage of groups of similar patches (compare Gu et al., 2014)",
    "wiener": "a linear filter fitted to the image's spectrum (Wiener, 1949)",
    "tv": "total variation (Rudin et al., 1992)",
    "median": "a median filter",
    **dict.fromkeys(("mitv", "pmitv"), "total variation by multiplicative steps (Chan et al., 2011)"),
    **dict.fromkeys(("fbs", "pfbs"), "total variation by forward-backward splitting (Chan et al., 2011)"),
    **dict.fromkeys(("htvam", "htvm", "tvam", "tvcm"), "a model of total variation (Yang et al., 2019)"),
}


def paragraph(result: Result, requests: Sequence[Request], record: str) -> str:
    methods = [f"'{name}', {METHODS[name]}" for name in dict.fromkeys(result.method.split(","))]
    source = "estimated from the image" if result.noise.estimated else "given"
    sentences = [
        f"The image was restored with {PROGRAM}, by its method {'; and by '.join(methods)}.",
        f"The noise was {source} as {result.noise}, with intensities in fractions of full scale"
        + (", and with a spectrum that is not white." if result.spectrum else "."),
        _blur(result, requests),
    ]
    if result.scores and result.psf is None:
        sentences.append("The settings were tried against rivals by recorruption (after Pang et al., 2021).")
    if used := sum(it.weight > 0 for it in result.frames):
        sentences.insert(0, f"{used} frames were aligned and merged into one image.")
    if result.resolution:
        sentences.append(f"It is shown through a Gaussian of FWHM {as_text(result.resolution)} pixels.")
    return " ".join([*sentences, f"The options were: {record.partition(' restore ')[2]}"])


def references(text: str) -> list[str]:
    return [work for name, work in WORKS.items() if name in text]


def _blur(result: Result, requests: Sequence[Request]) -> str:
    if result.psf is None:
        return "No blur was removed."
    specs = listed(list(dict.fromkeys(filter(None, result.psf_specs))))
    origins = listed(list(dict.fromkeys(map(_origin, requests))))
    light = ", and removed in linear light" * (result.light == "linear")
    return f"The point spread function{f' ({specs})' if specs else ''} was {origins}{light}."


def _origin(request: Request) -> str:
    if isinstance(request, Microscope):
        return "computed from the optics (Gibson and Lanni, 1992)"
    if not isinstance(request, UnknownPsf):
        return "given"
    if request.family == "points":
        return "measured on the image's point sources"
    return "estimated from the image (after Levin et al., 2011)"
