"""Other tools' solvers for `|k * u - f|^2 / 2 + weight * sum |grad u|`, each with settings to choose from.

A solver is `solve(steps, watch=None)`. It returns the image, and shows `watch` the image after each step.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from pictures import Pixels

Solver = Callable[..., Pixels]
Watch = Callable[[Pixels], None]


def gradient(image: Pixels) -> Pixels:
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


def gradient_adjoint(field: Pixels) -> Pixels:
    return sum(np.roll(along, 1, axis) - along for axis, along in enumerate(field))


def pyproximal_solvers(
    seen: Pixels, transfer: Pixels, weight: float, *, tuned: bool = True, exact_prox: bool = False
) -> dict[str, Solver]:
    """Primal-dual in float32 with FFT convolution, at several ratios of its two step sizes.

    With `exact_prox` the data term gets a proximal map in the Fourier domain, written for this problem.
    Without, it is one of the dual terms. Untuned, the step sizes are the textbook's: both `1 / |operator|`.
    """
    import pylops
    import pyproximal

    shape, size = seen.shape, seen.size
    seen, transfer = seen.astype(np.float32), transfer.astype(np.complex64)

    def filtered(gain: Pixels) -> Callable[[Pixels], Pixels]:
        return lambda x: fft.irfft2(fft.rfft2(x.reshape(shape)) * gain, shape).ravel()

    blur = pylops.FunctionOperator(filtered(transfer), filtered(transfer.conj()), size, size, dtype="float32")

    class Exposure(pyproximal.ProxOperator):
        echo, power = fft.rfft2(seen) * transfer.conj(), np.abs(transfer) ** 2

        def __call__(self, x: Pixels) -> float:
            return float(np.sum((blur @ x - seen.ravel()) ** 2)) / 2

        def prox(self, x: Pixels, tau: float) -> Pixels:
            spectrum = (fft.rfft2(x.reshape(shape)) + tau * self.echo) / (1 + tau * self.power)
            return fft.irfft2(spectrum, shape).ravel()

    def solver(tau: float, scale: float) -> Solver:
        """`scale` shrinks the gradient operator, which balances it against the blur."""
        differences = pylops.FunctionOperator(
            lambda x: scale * gradient(x.reshape(shape)).ravel(),
            lambda y: scale * gradient_adjoint(y.reshape(2, *shape)).ravel(),
            2 * size,
            size,
            dtype="float32",
        )
        variation = pyproximal.L21(ndim=2, sigma=weight / scale)
        if exact_prox:
            primal, dual, operator, norm = Exposure(), variation, differences, 8 * scale**2
        else:
            dual = pyproximal.VStack([pyproximal.L2(b=seen.ravel()), variation], nn=[size, 2 * size])
            primal, operator, norm = (
                pyproximal.Box(),
                pylops.VStack([blur, differences]),
                max(1, 8 * scale**2),
            )

        def solve(steps: int, watch: Watch | None = None) -> Pixels:
            return pyproximal.optimization.primaldual.PrimalDual(
                *(primal, dual, operator, seen.ravel(), tau, 0.99 / tau / norm),
                niter=steps,
                callback=watch and (lambda x: watch(x.reshape(shape))),
            ).reshape(shape)

        return solve

    if not tuned:
        return {"equal step sizes": solver(8**-0.5, 1.0)}
    return {f"tau {tau}": solver(tau, 1.0 if exact_prox else 0.33) for tau in (3.0, 2.0, 4.0, 6.0)}


def scico_solvers(seen: Pixels, transfer: Pixels, weight: float) -> dict[str, Solver]:
    """ADMM with the FFT subproblem solver, over-relaxed. Each is built and compiled before it is timed."""
    import jax
    from scico import functional, linop, loss
    from scico.optimize import admm

    data = jax.numpy.asarray(seen, np.float32)
    kernel = jax.numpy.asarray(fft.irfft2(transfer, seen.shape), np.float32)

    def solver(rho: float) -> Solver:
        method = admm.ADMM(
            f=loss.SquaredL2Loss(y=data, A=linop.CircularConvolve(kernel, seen.shape, jit=True)),
            g_list=[weight * functional.L21Norm()],
            C_list=[linop.FiniteDifference(seen.shape, circular=True, jit=True)],
            rho_list=[rho],
            alpha=1.8,
            x0=data,
            subproblem_solver=admm.CircularConvolveSolver(),
        )

        def solve(steps: int, watch: Watch | None = None) -> Pixels:
            method.x = data
            method.z_list, method.z_list_old = method.z_init(data)
            method.u_list = method.u_init(data)
            for _ in range(steps):
                method.step()
                if watch:
                    watch(np.asarray(method.x))
            return np.asarray(method.x)

        return solve

    return {f"rho {rho}": solver(rho) for rho in (0.03, 0.05, 0.08, 0.12, 0.2)}
