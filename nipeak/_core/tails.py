"""Tail probabilities that stay precise far out, and the limits that invert them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Floats
from .roots import find_roots

_NODES, _WEIGHTS = special.roots_legendre(8)
_AROUND_OBSERVED = np.array([-9, -5.5, -3, -1.5, -0.5, 0, 0.5, 1.5, 3, 5.5, 9])
_AROUND_KNEE = np.array([-6, -2, 0, 2, 6])


class Pivot(NamedTuple):
    """The pivots of n peaks: ``log_odds(true_height, *arguments)``, rising with the height.

    Each argument is (n,), and `guess` is near each peak's true height.
    """

    log_odds: Callable[..., Floats]
    arguments: tuple[Floats, ...]
    guess: Floats

    def limits(self, confidence_level: float) -> Floats:
        """Return (3, n): the lower limit, median-unbiased estimate and upper limit."""
        tail = special.logit((1 - confidence_level) / 2)
        targets = np.repeat([tail, 0.0, -tail], len(self.guess))
        roots = find_roots(
            lambda height, target, *rest: self.log_odds(height, *rest) - target,
            np.tile(self.guess, 3),
            (targets, *(np.tile(argument, 3) for argument in self.arguments)),
        )
        return roots.reshape(3, -1)


def log_tail_ratio(start: Floats, gap: Floats) -> Floats:
    """Return log(Psi(start + gap) / Psi(start)), without cancellation at large `start`."""
    far = np.maximum(start, 0)
    scaled = special.erfcx((far + gap) / np.sqrt(2)) / special.erfcx(far / np.sqrt(2))
    direct = special.log_ndtr(-start - gap) - special.log_ndtr(-start)
    return np.asarray(np.where(start > 0, np.log(scaled) - gap * (far + gap / 2), direct))


def panels_around(observed: Floats, knee: Floats, knee_width: float) -> tuple[Floats, Floats]:
    """Return quadrature nodes (n, m) around each observed z, and their log weights.

    This is composite Gauss-Legendre quadrature. Unless a pivot is near 0 or 1, its density lies
    near the observed value. The panels end there and around the `knee`, the threshold at which
    selection starts to cut the density off, so that the integrand is smooth within each.
    A `knee_width` of zero is a hard threshold, below which there are no nodes.
    """
    breaks = observed[:, None] + _AROUND_OBSERVED
    if knee_width:
        near = observed[:, None] + _AROUND_OBSERVED[2:-2] * min(knee_width, 0.5)
        bend = np.clip(knee[:, None] + knee_width * _AROUND_KNEE, breaks[:, :1], breaks[:, -1:])
        breaks = np.sort(np.hstack([breaks, near, bend]), axis=1)
    else:
        breaks = np.maximum(breaks, knee[:, None])
    half = np.diff(breaks, axis=1)[..., None] / 2
    shape = len(observed), half.shape[1] * len(_NODES)
    with np.errstate(divide="ignore"):
        log_weight = np.log(half * _WEIGHTS).reshape(shape)
    return (breaks[:, :-1, None] + half * (1 + _NODES)).reshape(shape), log_weight


def odds_above(observed: Floats, nodes: Floats, log_mass: Floats) -> Floats:
    """Return the log odds of the mass at (n, m) `nodes` that lies above each observed value."""
    above = nodes > observed[:, None]
    sides = np.where([above, ~above], log_mass, -1e300)
    # SciPy's logsumexp takes three times as long, and this is most of a pivot's cost.
    top = sides.max(axis=2)
    upper, lower = top + np.log(np.exp(sides - top[..., None]).sum(axis=2))
    return np.asarray(upper - lower)
