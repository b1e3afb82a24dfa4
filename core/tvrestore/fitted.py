"""Fitted constants. calibration/fit_constants.py writes this file, and says how."""

from tvrestore.quantities import Record

FIRST_WEIGHT = Record(factor=0.235, detail=-0.48, sharpness=0.74, passed=0.31, missing=-1.1, faintness=0.08)
FIRST_EDGE = Record(factor=0.154, detail=1.13, sharpness=-1.33, passed=-0.01, missing=-0.91, faintness=0.18)
FIRST_PENALTY = Record(
    factor=0.131, detail=-1.18, sharpness=0.63, passed=0.07, missing=-1.94, faintness=-0.36
)
SECOND_WEIGHT = Record(factor=0.297, detail=-0.04, sharpness=0.74, passed=-0.2, missing=0.04, faintness=0.17)
SECOND_EDGE = Record(factor=0.716, detail=0.43, sharpness=0.03, passed=0.62, missing=0.16, faintness=0.54)
SECOND_PENALTY = Record(
    factor=0.0958, detail=-1.16, sharpness=0.81, passed=-0.21, missing=-2.15, faintness=-0.49
)
DATA_PENALTY = Record(
    factor=0.231, detail=-0.46, sharpness=0.14, passed=-0.47, missing=-1.81, faintness=-0.55
)
FLOOR_PENALTY = Record(
    factor=0.0772, detail=-0.74, sharpness=0.65, passed=0.28, missing=-3.07, faintness=0.14
)
DIAGONAL = Record(weight=0.41, penalty=0.36)
CHROMA_WEIGHT = 2.0
CHROMA = Record(edge=0.35, penalty=3.0, luma_in_chroma=0.15, chroma_in_luma=0.35)
VOLUME_WEIGHT = 0.6
PSF_ERROR_AS_NOISE = Record(gain=1.2, most=8.0)
PSF_ERROR = 0.05
FREE_FORM_ERROR = 0.07
FAMILY_ERROR = 0.162
THINNING_ERROR = 0.06
RINGING = Record(width=1.5, flatness=4.0, onset=4.5, most=8.0)
GLARE = Record(gain=16.2, shoulder=0.54, window=108.0)
DIMMEST = 0.25
TV_WEIGHT = Record(factor=0.584, detail=-0.49, sharpness=0.63, passed=0.28, missing=0.72, faintness=0.0)
TV_PENALTY = Record(prior=0.8, floor=0.3)
TV_DATA_PENALTY = Record(factor=1.0, detail=0.0, sharpness=0.9, passed=0.0, missing=-1.9, faintness=0.0)
DENOISING_FIRST_PASS = Record(coupling=0.12, threshold=1.5, advance=0.5, freshness=0.78)
DENOISING_SECOND_PASS = Record(coupling=3.2, threshold=0.9, advance=0.85, freshness=0.5)
DENOISING_LAST_PASS = Record(coupling=3.5, threshold=1.0, advance=1.05, freshness=0.25)
DENOISING_COUPLING = Record(factor=1.0, detail=-0.29, sharpness=0.0, passed=0.0, missing=0.0, faintness=0.0)
DENOISING = Record(own_error=0.4, local=1.0, kept=0.08, momentum=0.15)
FILLING_FIRST_PASS = Record(coupling=0.32, threshold=1.27, advance=1.3, freshness=0.78)
FILLING_SECOND_PASS = Record(coupling=0.32, threshold=1.27, advance=1.9, freshness=0.5)
FILLING_LAST_PASS = Record(coupling=0.32, threshold=0.15, advance=1.1, freshness=0.35)
FILLING_COUPLING = Record(factor=1.0, detail=-0.5, sharpness=0.0, passed=0.0, missing=0.0, faintness=0.0)
FILLING = Record(own_error=1.0, local=1.0, kept=0.13, momentum=0.55)
DEBLURRING_FIRST_PASS = Record(coupling=2.5, threshold=0.63, advance=1.6, freshness=0.5)
DEBLURRING_SECOND_PASS = Record(coupling=4.3, threshold=0.45, advance=2.1, freshness=0.6)
DEBLURRING_LAST_PASS = Record(coupling=19.0, threshold=0.21, advance=1.1, freshness=0.55)
DEBLURRING_COUPLING = Record(factor=1.0, detail=-0.9, sharpness=1.7, passed=0.54, missing=-3.3, faintness=0.0)
DEBLURRING = Record(own_error=1.0, local=0.5, kept=0.19, momentum=0.6)
KEPT_UNDER_PSF_ERROR = 0.3
HOLE_VARIANCE = 1.8
HOLE_FADE = 1.3
FEW_PHOTONS = Record(skew=1.2, smoothing=0.7, many=10.0)
PATCH_TAPER = 0.6
PATCH_CHROMA = 1.25
PHOTON_WINDOW = Record(near=0.4, photons=150.0, spare=0.1)
CAUCHY_SOFTENING = 3.0
CAUCHY_START = Record(line=5.0, stroke=24.0, tolerance=4.0)
LAPLACE_SOFTENING = 2.5
IMPULSE_START = Record(power=5.0, sharpness=0.68)
CHAN_WEIGHT = Record(gain=2.2, noise_power=0.55, blur_power=0.67)
MITV = Record(share=0.25, huber_gain=0.75, grain=0.005)
MITV_OUTLIERS = Record(least=0.45, least_growth=1.2, power=2.4, power_growth=-2.7)
HTVAM_WEIGHT = Record(noise_power=0.08, blur_power=0.75, growth=0.3, steepest=1.5)
HTVAM = Record(edge=0.3, light_tails=0.8, impulse_level=0.05)
LEVEL_ERROR = Record(shared=0.1, systematic=0.03)
JPEG_ERROR = 0.741
MOST_RESIDUAL = 1.74
WRONG_PSF = Record(ripples=1.37, excess=2.15, too_wide=1.26)
EMISSION_BLOB = 0.25
EMISSION_EDGE = 1.0
EMISSION_WEIGHT = Record(factor=2.87, detail=0.07, sharpness=1.17, passed=0.0, missing=0.0, faintness=0.0)
SKY = Record(
    in_crowd=0.5, split=13.5, on_background=1.08, blob=25.0, psf_error=0.01, misfit=7.38, most_misfit=0.3
)
POLISH = Record(coupling=1.35, threshold=1.28, advance=1.0, kept=0.15, momentum=0.1, hole=0.1)
POLISH_SNR = 0.05
POLISH_FILLING = Record(coupling=0.787, threshold=0.5, advance=1.5, kept=0.0247, momentum=0.729, hole=0.3)
EDGE_SEARCH = Record(
    edge_height=0.1, price=0.002, price_decay=1.1, final_coupling=10.0, ridge=0.06, faint=0.05, stray=0.03
)
BLUR_POSTERIOR = Record(softness=0.6, sharing=0.1, flattest=0.003, texture=0.008)
SHAKE = Record(stride=1.5, shading=0.1, sparsity=0.015, haze=0.03, leash=3.0, faint=0.03, stray=0.01)
SCENE_SPECTRUM = Record(slope=2.3, softness=0.4, octave_weight=15.0)
INLIERS = Record(quietest=0.003, slope=0.5, leak=0.06, margin=1.4, speck=0.4)
UNEVEN = Record(least=0.15, surest=100.0, width=0.7, prior=0.03)
LEAST_SMEAR = 0.3
