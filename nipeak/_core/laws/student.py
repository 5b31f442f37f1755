"""A t field seen on the z scale: the conversion, and the laws that inference needs.

Write T = (mu + e) / S, with e standard normal and dof * S**2 chi-square. The
noncentrality mu is the true height. Heavy-tailed data make S noisier than that, as if it
had fewer, *effective*, degrees of freedom. They set the laws under signal, but not the conversion.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Floats
from ..paper.detection import log_null_survival
from .base import Law, scale_densities
from .cubic import Cubic
from .gaussian import GAUSSIAN
from .t_peak_count import log_t_peak_ratio

_LARGEST_T = 1e30
_NODES, _WEIGHTS = special.roots_hermitenorm(16)
# The noncentrality at which heavy tails count half.
_HEAVY_TAILS_ONSET = 2.0


def stretched_knots(median: float) -> Floats:
    """Return the asinh of the values, from the median up, at which a conversion is tabulated."""
    near = np.arange(np.arcsinh(median), 7.995, 0.01)
    return np.concatenate([near, np.arange(8, np.arcsinh(_LARGEST_T), 0.1)])


def log_f_tail(root: Floats, k: float, dof: float) -> Floats:
    """Return log P(k F > root**2) for k and `dof` df, even where the chance itself underflows."""
    tail = special.fdtrc(k, dof, root**2 / k)
    far = tail < 1e-200
    log_tail = np.log(np.where(far, 1.0, tail))
    # Tail over density is an integral against exp(-w) of a nearly constant function.
    nodes, weights = special.roots_laguerre(24)
    log_x = -np.log1p(root[far] ** 2 / dof)
    integral = (-np.expm1(log_x[:, None] - 2 * nodes / dof)) ** (k / 2 - 1) @ weights
    log_tail[far] = dof / 2 * log_x + np.log(2 * integral / dof)
    log_tail[far] -= special.betaln(dof / 2, k / 2)
    return np.asarray(log_tail)


class Student(Law):
    """Student's t with `dof` degrees of freedom. Build it with `student`."""

    has_unit_variance = False

    def __init__(self, dof: float, effective_dof: float | None = None) -> None:
        self.dof, self.effective_dof = dof, effective_dof or dof
        # An excess kurtosis k scales the variance of S by 1 + k/2, and its gradient's by 1 + k/3.
        self.gradient_dof = 3 * dof / (1 + 2 * dof / self.effective_dof)
        self._a = np.sqrt(2 * self.effective_dof)  # of the stabilized scale, a asinh(t / a)
        stretched, z = self._knots()
        z[0] = 0.0
        self._to_z = Cubic(stretched, z)
        self._from_z = Cubic(z, stretched)
        self._largest_z = z[-1]

    def _knots(self) -> tuple[Floats, Floats]:
        """Return asinh t and z, from the median up."""
        stretched = stretched_knots(0.0)
        log_tail = log_f_tail(np.sinh(stretched), 1, self.dof) - np.log(2)
        return stretched, -special.ndtri_exp(log_tail)

    def to_z(self, t: ArrayLike, /) -> Floats:
        """Return the z with the same tail probability as `t`."""
        size = np.minimum(np.abs(t), _LARGEST_T)
        return np.asarray(np.sign(t) * self._to_z(np.arcsinh(size)))

    def to_t(self, z: ArrayLike, /) -> Floats:
        """Invert `to_z`."""
        size = np.minimum(np.abs(z), self._largest_z)
        return np.asarray(np.sign(z) * np.sinh(self._from_z(size)))

    to_height = to_t

    def parameters(self) -> dict[str, Any]:
        """Return the degrees of freedom."""
        return {"name": "t", "dof": self.dof, "effective_dof": self.effective_dof}

    def with_dof(self, dof: float) -> "Student":
        """Return the law of t with so many degrees of freedom."""
        return Student(dof)

    def log_p_peak(self, z: ArrayLike, pre_threshold: float, ndim: int) -> Floats:
        """Return the larger of the paper's p-value and the t field's own."""
        own = log_t_peak_ratio(self.to_t(z), self.to_t(pre_threshold), self.dof, ndim)
        return np.asarray(np.maximum(log_null_survival(z, pre_threshold, ndim), own))

    def chance_above(self, z: Floats, height: Floats) -> Floats:
        """Return the tail of the noncentral t."""
        t = self.to_t(z)
        below = special.nctdtr(self._dof_at(height), height, t)
        # SciPy gives NaN for some chances that round to zero or one.
        return np.where(np.isnan(below), t < height, 1 - below)

    def euler_densities(self, z: Floats) -> list[Floats]:
        """Return those of a t field (Worsley, 1994)."""
        dof, t = self.dof, self.to_t(z)
        decay = np.exp(-(dof - 1) / 2 * np.log1p(t**2 / dof))
        ratio = special.poch(dof / 2, 0.5) / np.sqrt(dof / 2)
        return scale_densities(z, [decay, ratio * t * decay, ((dof - 1) / dof * t**2 - 1) * decay])

    def euler_densities_at(self, z: Floats, height: Floats) -> list[Floats]:
        """Return those of a noncentral t field, by the Gaussian kinematic formula (Taylor, 2006).

        They are a z field's at t S - mu, averaged over S, with its gradient's variance scaled
        by 1 + t^2 / df. Below zero, `height` shifts z instead, as in `log_density`.
        """
        t, height = self.to_t(z - np.minimum(height, 0))[:, None], np.maximum(height, 0)[:, None]
        log_s, log_mass, roughness = self._over_s(t, height)
        given_s = GAUSSIAN.euler_densities(t * np.exp(log_s) - height)
        return [
            (np.exp(log_mass) * roughness ** (k / 2) * density).sum(axis=1)
            for k, density in enumerate(given_s)
        ]

    def _over_s(self, t: Floats, height: Floats) -> tuple[Floats, Floats, Floats]:
        """Return nodes in log S around the S that best explains t, and their log weights.

        Also return the factor on the gradient's variance, given S.
        """
        dof = self._dof_at(height)
        length = np.sqrt(t**2 + dof)
        mode, sd = self._mode(height * t / length, dof - 1)
        log_s = np.log(mode / length) + sd * _NODES
        log_mass = dof * (log_s - np.exp(2 * log_s) / 2) + _NODES**2 / 2
        log_mass += np.log(2 * sd * _WEIGHTS) + dof / 2 * np.log(dof / 2) - special.gammaln(dof / 2)
        return log_s, log_mass, 1 + t**2 * (1 + 2 * self.dof / dof) / (3 * self.dof)

    def _mode(self, tilt: Floats, dof: Floats | float) -> tuple[Floats, Floats]:
        """Return where x times the integrand of `_log_moment` peaks, and its width in log x."""
        mode = _mode(tilt, dof)
        return mode, 1 / np.sqrt(mode**2 + (dof + 1))

    def variance_share(self, height: Floats) -> Floats:
        """Return mu^2 / (mu^2 + 2 df)."""
        return np.asarray(height**2 / (height**2 + 2 * self.gradient_dof))

    def stabilize(self, z: Floats) -> tuple[Floats, Floats]:
        """Return a asinh(t / a), with a^2 = 2 df, and its slope in z."""
        t = self.to_t(z)
        return self.stabilize_height(t), self._dt_dz(z) / np.hypot(1, t / self._a)

    def stabilize_height(self, height: Floats) -> Floats:
        """Return a asinh(height / a)."""
        return np.asarray(self._a * np.arcsinh(height / self._a))

    def unstabilize(self, stabilized: Floats) -> Floats:
        """Return the t with this stabilized value."""
        return np.asarray(self._a * np.sinh(stabilized / self._a))

    def roughness_at(self, stabilized: Floats, height: Floats | float) -> Floats:
        """Return the factor on Lambda in t's gradient, times the scale's squared slope."""
        t = self.unstabilize(stabilized)
        return np.asarray(self._t_gradient_variance(t, height) / (1 + (t / self._a) ** 2))

    def log_density(self, z: Floats, height: Floats) -> Floats:
        """Return the log density of `z`, up to a constant for each noncentrality `height`.

        Below zero the noncentral family gives way to a shifted normal. The two agree at
        zero, and the t's power-law tail would leave many limits at minus infinity.
        """
        t, positive = self.to_t(z), np.maximum(height, 0)
        dof = self._dof_at(positive)
        log_null = (self.dof + 1) / 2 * np.log1p(t**2 / self.dof) - z**2 / 2
        log_null -= (dof + 1) / 2 * np.log1p(t**2 / dof)
        tilted = _log_moment(positive * t / np.sqrt(t**2 + dof), dof)
        return np.asarray(log_null + tilted + (height - positive) * z)

    def _dof_at(self, height: Floats) -> Floats:
        """Return the df that govern T at a noncentrality.

        Without signal T normalizes itself, and heavy tails make high values no more likely.
        They count in full once the signal dwarfs the numerator's own noise.
        """
        share = height**2 / (height**2 + _HEAVY_TAILS_ONSET**2)
        return np.asarray(1 / (share / self.effective_dof + (1 - share) / self.dof))

    def gradient_variance(self, z: Floats, height: Floats | float) -> Floats:
        """Return the factor on Lambda in the z field's gradient at a true peak.

        Given T and S, the gradient of T has covariance Lambda (1 + T**2 / dof) / S**2.
        S is unseen, and is set to its mode given T and the noncentrality `height`:
        a T far above the noncentrality owes part of its size to a small S.
        """
        return np.asarray(self._t_gradient_variance(self.to_t(z), height) / self._dt_dz(z) ** 2)

    def error_ratio(self, z: Floats, height: Floats) -> Floats:
        """Return the mode of S."""
        return self._likeliest_s(self.to_t(z), height)

    def _likeliest_s(self, t: Floats, height: Floats | float) -> Floats:
        dof = self.effective_dof
        return np.asarray(_mode(height * t / np.sqrt(t**2 + dof), dof) / np.sqrt(t**2 + dof + 1))

    def _t_gradient_variance(self, t: Floats, height: Floats | float) -> Floats:
        return np.asarray((1 + t**2 / self.gradient_dof) / self._likeliest_s(t, height) ** 2)

    def _dt_dz(self, z: Floats) -> Floats:
        size = np.minimum(np.abs(z), self._largest_z)
        return np.asarray(np.hypot(1, self.to_t(z)) * self._from_z.slope(size))


def _mode(tilt: Floats, dof: Floats | float) -> Floats:
    """Return the x that maximizes x**(dof + 1) exp(tilt x - x**2 / 2)."""
    return np.asarray(np.sqrt(dof + 1) * np.exp(np.arcsinh(tilt / np.sqrt(4 * dof + 4))))


def _log_moment(tilt: Floats, dof: Floats) -> Floats:
    """Return log of the integral of x**dof exp(tilt x - x**2 / 2), up to a constant.

    This is Laplace's method in log x with its first correction. Unlike SciPy's
    noncentral t, it stays finite however far out it is asked.
    """
    n, x = dof + 1, _mode(tilt, dof)
    square = x**2
    second, third, fourth = square + n, 3 * square + n, 7 * square + n
    correction = 5 * third**2 / (24 * second**3) - fourth / (8 * second**2)
    return np.asarray(n * np.log(x) + square / 2 - np.log(second) / 2 + correction)


@lru_cache(maxsize=16)
def student(dof: float, effective_dof: float | None = None) -> Student:
    """Return the shared `Student` for these degrees of freedom."""
    return Student(dof, effective_dof)
