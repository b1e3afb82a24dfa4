"""A methods paragraph, with its references."""

from tvrestore.files.provenance import PROGRAM
from tvrestore.quantities import listed
from tvrestore_cli.page.wording import Wording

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
    "learned": "a learned image prior",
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
TRAINED = (
    "A trained convolutional denoiser was applied to the pixels (after Zhang et al., 2022), so the result "
    "may hold detail that was not measured."
)
UNTRAINED = "No trained prior was applied to the pixels."


def paragraph(words: Wording) -> str:
    result = words.result
    merged = sum(it.weight > 0 for it in result.frames)
    methods = listed([METHODS[name] for name in dict.fromkeys(result.method.split(","))])
    sentences = [
        f"{merged} frames were aligned and merged into one image." if merged else "",
        f"The {words.subject} was restored with {PROGRAM}, using {methods}.",
        TRAINED if result.backend else UNTRAINED,
        words.neighbours,
        words.noise_sentence,
        words.compression,
        words.blur_sentence,
        words.resolution,
        f"The fit left out {words.left_out}." if words.left_out else "",
    ]
    return " ".join(filter(None, sentences))


def references(text: str) -> list[str]:
    return [work for name, work in WORKS.items() if name in text]
