"""What `auto` learns about each parameter: how strongly, on what scale and how smoothly the series responds."""

import numpy as np

from calibkit.arrays import Array

_SCALE_PRIOR = 0.385  # the pull of the priors on the likelihood's gradient
_WARP_PRIOR = 0.133
_ROUGHNESS_PRIOR = 0.25


def variogram(distance: Array) -> tuple[Array, Array]:
    """One minus the Matérn 5/2 correlation, and its derivative over the distance."""
    decay = np.exp(-distance)
    slope = (1 + distance) * decay
    return 1 - slope - distance * distance * decay / 3, slope / 3


class Kernel:
    """A Matérn kernel on warped coordinates, plus a random walk along each parameter, plus white noise.

    The random walk stands for thresholds: it is large between nearby values, and zero for an unchanged one.
    """

    def __init__(self, warps: Array) -> None:
        self._size = size = len(warps)
        self._prior_warps = warps

        def each(scale: float, warp: float, roughness: float, noise: float) -> Array:
            return np.append(np.repeat([scale, warp, roughness], size), noise)

        self._theta = each(0.55, 0, -7, -12)  # logarithms, but for the warps
        self._theta[size : 2 * size] = warps
        self._lowest, self._highest = each(-4, -5, -14, -28), each(2.5, 5, 1, -3)
        self._slowest, self._fastest = each(0.02, 0.02, 0.2, 0.5), each(0.4, 0.4, 1.5, 1.5)
        self._rates = self._fastest / 2
        self._signs = np.zeros(len(self._theta))
        self._unpack()

    def _unpack(self) -> None:
        scales, warps, roughness = self._theta[:-1].reshape(3, self._size)
        self.scales, self.noise = np.exp(scales), float(np.exp(self._theta[-1]))
        self.roughness = np.exp(roughness) * (roughness > -12)
        self.warps = np.where(np.abs(warps) < 1e-3, 1e-3, warps)
        self._stretch = np.expm1(self.warps)

    def warp(self, unit: Array) -> Array:
        """From the unit cube to itself. A warp of w is the logarithm of a range whose ends differ by e^w."""
        return np.log1p(self._stretch * unit) / self.warps

    def unwarp(self, warped: Array) -> Array:
        return np.minimum(np.maximum(np.expm1(self.warps * warped) / self._stretch, 0), 1)

    def warp_derivative(self, unit: Array, warped: Array) -> Array:
        return ((self._stretch + 1) * unit / (1 + self._stretch * unit) - warped) / self.warps

    def learn(self, by_scale: Array, by_warp: Array, by_roughness: Array, by_noise: float) -> None:
        """One step of resilient propagation down the negative log likelihood, under mild priors."""
        scales, _, roughness = self._theta[:-1].reshape(3, self._size)
        gradient = (
            by_scale + _SCALE_PRIOR * (scales - scales.mean()),
            by_warp + _WARP_PRIOR * (self.warps - self._prior_warps),
            by_roughness * np.exp(np.maximum(roughness, -8)) + _ROUGHNESS_PRIOR,
            [by_noise * max(self.noise, 1e-9) + 0.05],
        )
        signs = np.sign(np.concatenate(gradient))
        signs[np.isnan(signs)] = 0
        rates = self._rates * np.where(signs == self._signs, 1.25, 0.5)
        self._rates = np.minimum(np.maximum(rates, self._slowest), self._fastest)
        self._theta = np.minimum(np.maximum(self._theta - self._rates * signs, self._lowest), self._highest)
        self._signs = signs
        self._unpack()
