"""An F field seen on the z scale.

With k numerator degrees of freedom, write k F = R**2 and R = |mu + e| / S, where e is standard
normal in k dimensions. So R is a t whose numerator is a length, and is |t| if k is one. The true
height is |mu|, the root of the noncentrality. Whatever the signal, R has the gradient of a t field,
so `Student`'s account of climbs and regions holds with R in place of t.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._errors import InputError
from ..._options import Settings
from ..arrays import Floats
from .base import scale_densities
from .cubic import Cubic
from .student import Student, log_f_tail, stretched_knots, student

_COARSE = special.roots_hermitenorm(5)
# SciPy's Bessel functions give up soon after this.
_LARGEST_TILT = 1e8
# Beyond this only S matters, and the noncentral F's series is slow.
_LARGEST_HEIGHT = 1e4
_SMALLEST_ROOT = 1e-3


class Fisher(Student):
    """Fisher's F with `k` numerator and `dof` denominator df. Build it with `fisher`.

    The true z of an F near zero is minus infinity, and a spline through it would ring. So below
    the median, where no peak is looked for, z goes on as a straight line in R.
    """

    lowest_height = 0.0
    null_roughness = 2.0
    null_sd = 0.7  # that of a chi variable is from 0.6 to 0.71

    def __init__(self, k: float, dof: float, effective_dof: float | None = None) -> None:
        self.k = k
        super().__init__(dof, effective_dof)
        self._median = float(np.sinh(self._from_z(0.0)))
        self._low_slope = float(np.hypot(1, self._median) * self._from_z.slope(0.0))
        self._log_bessel = _log_bessel(k)

    def _knots(self) -> tuple[Floats, Floats]:
        median = np.sqrt(self.k * special.fdtri(self.k, self.dof, 0.5))
        stretched = stretched_knots(median)
        return stretched, -special.ndtri_exp(log_f_tail(np.sinh(stretched), self.k, self.dof))

    def parameters(self) -> dict[str, Any]:
        """Return the degrees of freedom."""
        return {"name": "F", "rows": self.k, "dof": self.dof, "effective_dof": self.effective_dof}

    def of_ripples(self) -> Student:
        """Return that of t, which R is on signal. F's own null law is narrower."""
        return student(self.dof, self.effective_dof)

    def with_dof(self, dof: float) -> "Fisher":
        """Return the law of F with so many degrees of freedom in its denominator."""
        return Fisher(self.k, dof)

    def check(self, settings: Settings) -> None:
        """Refuse what needs a signed map, or one that is Gaussian on the z scale."""
        if settings.two_sided:
            raise InputError(
                "An F map has no sign: its peaks already hold effects in every direction. Leave "
                "out two_sided (--two-sided)."
            )
        if settings.method != "standard":
            raise InputError(
                f"method={settings.method!r} cannot be used on an F map. It needs noise added to "
                "each row of the contrast, and noise added to F itself gives a field with no "
                "known law of peaks. Use method='standard'."
            )
        if settings.as_published:
            raise InputError(
                "The published procedure is for z maps. An F map converted to z has more peaks "
                "than a z map, so its p-values would be too small. Leave out as_published "
                "(--as-published)."
            )

    def to_z(self, f: ArrayLike, /) -> Floats:
        """Return the z with the same upper tail as `f`, from the median up."""
        return self.from_height(np.sqrt(self.k * np.maximum(f, 0)))

    def to_statistic(self, z: ArrayLike, /) -> Floats:
        """Invert `to_z`."""
        return np.asarray(np.maximum(self.to_t(z), 0) ** 2 / self.k)

    def from_exact_z(self, z: Floats) -> Floats:
        """Return the F that another program converted to `z`, below the median too."""
        low = special.fdtri(self.k, self.dof, special.ndtr(np.clip(z, -8, 0)))
        return np.where(z < 0, low, self.to_statistic(z))

    def from_height(self, height: ArrayLike, /) -> Floats:
        """Return the z of R."""
        above = super().to_z(np.maximum(height, self._median))
        below = np.minimum(np.subtract(height, self._median), 0) / self._low_slope
        return np.asarray(above + below)

    def to_t(self, z: ArrayLike, /) -> Floats:
        """Return R."""
        above = np.sinh(self._from_z(np.clip(z, 0, self._largest_z)))
        return np.asarray(above + self._low_slope * np.minimum(z, 0))

    to_height = to_t

    def _dt_dz(self, z: Floats) -> Floats:
        return super()._dt_dz(np.maximum(z, 0))

    def expected_nearby(self, stabilized: Floats, correlation: Floats) -> Floats:
        """Add, as lengths add, the noise that is not shared.

        Taken as linear, it would make the surround level of a high value too low.
        """
        typical = self.stabilize(np.zeros(1))[0]
        return np.hypot(correlation * stabilized, np.sqrt(1 - correlation**2) * typical)

    def log_p_peak(self, z: ArrayLike, pre_threshold: float, ndim: int) -> Floats:
        """Return the log ratio of Euler densities, each held level below its own maximum."""
        grid = np.linspace(0, 8, 801)
        log_decay, polynomial = self._null_shape(grid, ndim)
        mode = grid[np.argmax(np.exp(log_decay) * polynomial)]

        def log_count(height: ArrayLike) -> Floats:
            log_decay, polynomial = self._null_shape(np.maximum(height, mode), ndim)
            return np.asarray(log_decay + np.log(polynomial))

        return log_count(z) - log_count(pre_threshold)

    def chance_above(self, z: Floats, height: Floats) -> Floats:
        """Return the tail of the noncentral F."""
        root, height = np.maximum(self.to_t(z), _SMALLEST_ROOT), np.maximum(height, 0)
        scale = np.maximum(height / _LARGEST_HEIGHT, 1)
        below = special.ncfdtr(
            self.k, self._dof_at(height), (height / scale) ** 2, (root / scale) ** 2 / self.k
        )
        # SciPy gives NaN for some chances that round to zero or one.
        return np.where(np.isnan(below), root < height, 1 - below)

    def euler_densities(self, z: Floats) -> list[Floats]:
        """Return those of an F field (Worsley, 1994, Theorem 4.6)."""
        shapes = (self._null_shape(z, ndim) for ndim in (1, 2, 3))
        return scale_densities(z, [np.exp(decay) * polynomial for decay, polynomial in shapes])

    def _null_shape(self, z: Floats, ndim: int) -> tuple[Floats, Floats]:
        """Return a shape for `scale_densities`, as the log of one factor and a polynomial."""
        k, dof = self.k, self.dof
        x = self.to_t(np.maximum(z, 0)) ** 2 / dof
        log_decay = (k - ndim) / 2 * np.log(x) - (dof + k - 2) / 2 * np.log1p(x)
        log_decay += special.gammaln((dof + k - ndim) / 2) + np.log(np.pi * 2 ** (3 - ndim)) / 2
        log_decay -= special.gammaln(dof / 2) + special.gammaln(k / 2)
        coefficients = (
            [1],
            [dof - 1, 1 - k],
            [(dof - 1) * (dof - 2), dof + k + 1 - 2 * dof * k, (k - 1) * (k - 2)],
        )
        return log_decay, np.asarray(np.polyval(coefficients[ndim - 1], x))

    def euler_densities_at(self, z: Floats, height: Floats) -> list[Floats]:
        """Return those of a noncentral F field, by the Gaussian kinematic formula (Taylor, 2006).

        Given S they are the density of the numerator's length at R S, and its derivatives. The
        rest is as for t.
        """
        shifted = z - np.minimum(height, 0)
        k, root = self.k, np.maximum(self.to_t(shifted), _SMALLEST_ROOT)
        root, height = root[:, None], np.maximum(height, 0)[:, None]
        log_s, log_mass, roughness = self._over_s(root, height)

        r = root * np.exp(log_s)
        tilt = np.minimum(r * height, _LARGEST_TILT)
        stretched = np.arcsinh(tilt)
        log_chi = (k - 1) * np.log(r) - (r - height) ** 2 / 2 + self._log_bessel(stretched)
        log_chi += np.log(np.pi * 2.0 ** (3 - k)) / 2 - special.gammaln(k / 2)
        # The mean cosine of the angle between the numerator and the signal.
        cosine = 1 + self._log_bessel.slope(stretched) / np.hypot(1, tilt)
        fall = r - height * cosine - (k - 1) / r
        bend = height**2 * (1 - cosine**2) - 1 - (k - 1) * (1 / r + height * cosine) / r

        shapes = [
            (np.exp(log_mass + log_chi) * roughness ** (ndim / 2) * factor).sum(axis=1)
            for ndim, factor in enumerate([1.0, fall, fall**2 + bend], start=1)
        ]
        tail = self.chance_above(shifted, height[:, 0])
        return [tail, *scale_densities(z, shapes)[1:]]

    def log_density(self, z: Floats, height: Floats) -> Floats:
        """Return the log density of `z`, up to a constant for each root noncentrality `height`.

        Below zero `height` shifts z, as for t, so that every limit can be found and then clipped.
        """
        root, positive = self.to_t(z), np.maximum(height, 0)
        dof, possible = self._dof_at(positive), root > -_SMALLEST_ROOT
        root = np.maximum(root, _SMALLEST_ROOT)
        log_null = (self.k - 1) * np.log(root) + np.log(self._dt_dz(z))
        log_null = log_null - (dof + self.k) / 2 * np.log1p(root**2 / dof)
        tilted = self._log_moment(positive * root / np.sqrt(root**2 + dof), dof)
        return np.where(possible, log_null + tilted + (height - positive) * z, -1e300)

    def _log_moment(self, tilt: Floats, dof: Floats) -> Floats:
        """Return log of the integral of x**(dof + k - 1) exp(-x**2 / 2) B(tilt x).

        B is the mean of exp(tilt x cosine) over directions. Unlike SciPy's noncentral F, this
        stays finite however far out it is asked.
        """
        (nodes, weights), (mode, sd) = _COARSE, self._mode(tilt, dof)

        def log_integrand(x: Floats) -> Floats:
            scaled = self._log_bessel(np.arcsinh(np.minimum(tilt * x, _LARGEST_TILT)))
            return np.asarray((dof + self.k) * np.log(x) + x * (tilt - x / 2) + scaled)

        terms = np.array([log_integrand(mode * np.exp(sd * node)) + node**2 / 2 for node in nodes])
        top = terms.max(axis=0)
        return np.asarray(top + np.log(sd * np.tensordot(weights, np.exp(terms - top), 1)))

    def _mode(self, tilt: Floats, dof: Floats | float) -> tuple[Floats, Floats]:
        """Return nearly where x times that integrand is highest, and its width in log x."""
        b = (self.k - 1) / 2
        n = dof + self.k - b
        square = n + tilt**2 / 2 + np.sqrt(tilt**4 / 4 + n * tilt**2 + b**2)
        return np.sqrt(square), 1 / np.sqrt(square + n + b**2 / np.maximum(square - n, 0.5))

    def _likeliest_s(self, t: Floats, height: Floats | float) -> Floats:
        dof = self.effective_dof
        mode = self._mode(height * t / np.sqrt(t**2 + dof), dof)[0]
        return np.asarray(mode / np.sqrt(t**2 + dof + 1))


def _log_bessel(k: float) -> Cubic:
    """Return log B(x) - x as a function of asinh x, where B(x) = 0F1(; k / 2; x**2 / 4)."""
    stretched = np.arange(0, np.arcsinh(_LARGEST_TILT) + 0.02, 0.02)
    x, b = np.sinh(stretched), k / 2
    near, far = x[x < 100 + b], x[x >= 100 + b]
    values = (
        np.log(special.hyp0f1(b, near**2 / 4)) - near,
        special.gammaln(b) + (1 - b) * np.log(far / 2) + np.log(special.ive(b - 1, far)),
    )
    return Cubic(stretched, np.concatenate(values), first_slope=-1.0)


@lru_cache(maxsize=16)
def fisher(k: float, dof: float, effective_dof: float | None = None) -> Fisher:
    """Return the shared `Fisher` for these degrees of freedom."""
    return Fisher(k, dof, effective_dof)
