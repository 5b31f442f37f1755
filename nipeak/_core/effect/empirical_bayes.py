"""The posterior of the true map at a point, under a prior that is learnt from the whole map.

A posterior does not depend on how the point was chosen, so it needs no model of selection (Efron,
2011). The prior depends on one covariate, the *surround level*: the map's local mean around the
point, less the part that the point's own noise explains. It is high under a broad activation, and
near zero under noise or a narrow peak. All values are on the law's stabilized scale.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Floats, chunks
from ..domains.base import Domain
from ..laws.base import Law
from ..shortcuts import IN_CACHE, in_pieces
from .moderation import Observed

# `python -m benchmarks.effect_rules` shows what each of these does to the results.
# Sites share a prior if their surround levels are about this close. This and the next are in units
# of the SD without signal. That is smaller in an F map, whose weak signal is squeezed towards it.
_POOLING_SD = 1.2
# Higher surrounds have higher peaks. So each site's value is first moved by this much for each unit
# between its level and the prior's, as in Hyndman, Bashtannyk and Grunwald (1996).
_RISE_PER_LEVEL = 0.45
# The EM algorithm starts from a flat prior, and stopping it early keeps the prior smooth.
_EM_STEPS = 60
# A few narrow true peaks fill so little of a map that its prior can miss them. So a flat prior is
# added, of so many resels per stabilized unit. One narrow peak weighs about 0.02 resels.
_FLAT_PRIOR = 5e-4
# The upper limit trusts the prior less. It allows for about two such unseen peaks at each height.
_UNSEEN_PEAKS = 0.04
# And it takes each of the prior's heights to be known only to this share of itself, or to the
# noise's SD if that is less. On real brains, shared noise and outliers move the whole prior.
_HEIGHT_ERROR = 1 / 3

# The grid: its step is a fifth of the noise's SD, unless a map's range needs too many such steps.
_STEP, _MOST_STEPS = 0.2, 400


@dataclass(frozen=True)
class Posterior:
    """The `prior` (n, m), in resels, and the `likelihood` of m true `heights` at each of n rows.

    The heights stand for the evenly spaced values of `grid`, on the stabilized scale of `law`.
    """

    law: Law
    grid: Floats
    heights: Floats
    prior: Floats
    likelihood: Floats

    def mean(self) -> Floats:
        """Return each row's expected true height."""
        return np.asarray(self._chances(self.prior, _FLAT_PRIOR) @ self.heights)

    def cautious_quantile(self, level: Floats) -> Floats:
        """Return the height that each row's true one is below with its own `level` of chance.

        It allows for the prior's own error.
        """
        sd = np.clip(_HEIGHT_ERROR * np.abs(self.law.stabilize_height(self.heights)), 1e-3, 1)
        blur = np.exp(-np.minimum(((self.grid - self.grid[:, None]) / sd[:, None]) ** 2 / 2, 200))
        blur /= blur.sum(axis=1, keepdims=True)
        chances = self._chances(self.prior @ blur, _UNSEEN_PEAKS)
        below, rows = np.cumsum(chances, axis=1), np.arange(len(chances))
        first = np.argmax(below >= level[:, None], axis=1)
        place = first + 0.5 - (below[rows, first] - level) / chances[rows, first]
        return np.asarray(np.interp(place, np.arange(len(self.heights)), self.heights))

    def _chances(self, prior: Floats, flat_prior: float) -> Floats:
        chances = (prior + flat_prior * (self.grid[1] - self.grid[0])) * self.likelihood
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def posterior(observed: Observed, domain: Domain[Any], position: Floats) -> Posterior:
    """Return the posterior at the `position` of each row. It does not depend on the other rows."""
    law, values = observed.law, observed.values[domain.mask]
    level_map = np.zeros(domain.mask.shape)
    levels, weights = _levels_and_weights(observed, domain)
    level_map[domain.mask] = levels
    row_levels = domain.geometry.interpolate(level_map, position)

    step = max(_STEP, float(np.ptp(values)) / _MOST_STEPS)
    grid = _grid(np.concatenate([values, observed.at_rows, [0]]), step, margin=4)
    level_grid = _grid(row_levels, step / (_RISE_PER_LEVEL * law.null_sd), margin=0)
    counts = _pooled_counts(levels, level_grid, values, grid, weights, law.null_sd)

    # An F map has no negative heights. Those points of the grid all stand for no signal.
    heights = np.maximum(law.unstabilize(grid), law.lowest_height)
    likelihood = _likelihood(grid, heights, law)
    priors = _interpolate_rows(_deconvolve(counts, likelihood), level_grid, row_levels)
    return Posterior(
        law, grid, heights, priors, _interpolate_rows(likelihood.T, grid, observed.at_rows)
    )


def _levels_and_weights(observed: Observed, domain: Domain[Any]) -> tuple[Floats, Floats]:
    """Return each masked site's surround level, and its weight in the prior, in resels."""
    resels = domain.resel_density()[domain.mask]
    maps = (each[domain.mask] for each in (observed.values, *observed.surround))
    levels, weights = in_pieces(partial(_level_and_weight, observed.law), *maps)
    weights = resels * weights
    return levels, weights * (resels.sum() / weights.sum())


def _level_and_weight(law: Law, values: Floats, *surround: Floats) -> Floats:
    """Return the surround level at some sites, and how much each should count.

    Rows lie where the gradient is zero, so sites with a small one count most. Otherwise the flanks
    of a few high peaks would fill the prior with middling heights, and lift every peak of noise.
    Where the mask cuts the surround, the level is noisy. Such sites count little, so that the
    prior hardly changes when the mask is trimmed.
    """
    local_mean, correlation, squared_correlation, steepness, in_mask = surround
    # Part of a t map's noise is from its denominator, and has the square of the rest's correlation.
    # That part is set by the height, for which the site's and the local mean's are averaged.
    height = np.sqrt(np.abs(law.unstabilize(local_mean) * law.unstabilize(values)))
    share = law.variance_share(height)
    correlation = correlation + share * (squared_correlation - correlation)
    correlation = np.minimum(correlation, 0.95)  # an isolated site is its own local mean
    levels = (local_mean - law.expected_nearby(values, correlation)) / (1 - correlation)
    return np.array([levels, in_mask**2 * np.exp(-steepness / (1 + share) / 2)])


def _pooled_counts(
    levels: Floats, level_grid: Floats, values: Floats, grid: Floats, weights: Floats, sd: float
) -> Floats:
    """Return the sites' weight at each value of `grid`, for the prior of each of `level_grid`.

    One step of `level_grid` moves a value by one step of `grid`.
    """
    step, rise, window = grid[1] - grid[0], _RISE_PER_LEVEL * sd, _POOLING_SD * sd
    near = _grid(level_grid, step, margin=6 * window)
    # Count each value less its own level's rise, pool, and then add the prior's rise.
    rest = _grid(grid[[0, -1]] - rise * near[[-1, 0]], step, margin=step)
    counts = sum(
        _histogram(levels[i], near, values[i] - rise * levels[i], rest, weights[i])
        for i in chunks(len(values), IN_CACHE)
    )
    pooled = np.exp(-(((level_grid[:, None] - near) / window) ** 2) / 2) @ counts
    columns = np.rint((grid - rise * level_grid[:, None] - rest[0]) / step).astype(int)
    return np.take_along_axis(pooled, columns, axis=1)


def _grid(values: Floats, step: float, margin: float) -> Floats:
    """Return the multiples of `step` that span `values` with a margin: at least two."""
    first, last = np.floor((values.min() - margin) / step), np.floor((values.max() + margin) / step)
    return np.asarray(step * np.arange(first, last + 2))


def _histogram(x: Floats, x_grid: Floats, y: Floats, y_grid: Floats, weights: Floats) -> Floats:
    """Return the weight at each point of two grids, shared linearly so that it never jumps."""
    step, inside = x_grid[1] - x_grid[0], (x > x_grid[0]) & (x < x_grid[-1] - 1e-9)
    x, y, weights = (x[inside] - x_grid[0]) / step, (y[inside] - y_grid[0]) / step, weights[inside]
    i, j = x.astype(np.intp), y.astype(np.intp)
    x_shares, y_shares = (weights * (i + 1 - x), weights * (x - i)), (j + 1 - y, y - j)
    cell, counts = i * len(y_grid) + j, np.zeros((len(x_grid), len(y_grid)))
    for up, right in product((0, 1), repeat=2):
        corner = np.bincount(cell, x_shares[up] * y_shares[right], counts.size)
        counts += np.roll(corner, up * len(y_grid) + right).reshape(counts.shape)
    return counts


def _likelihood(values: Floats, heights: Floats, law: Law) -> Floats:
    """Return the chance (heights, values) of each point of a grid at each true height."""
    z = law.from_height(law.unstabilize(values))
    sign = np.where(heights < 0, -1, 1)[:, None]
    log_chance = law.log_density(sign * z, np.abs(heights)[:, None]) - np.log(law.stabilize(z)[1])
    chance = np.exp(np.maximum(log_chance - log_chance.max(axis=1, keepdims=True), -200))
    return np.asarray(chance / chance.sum(axis=1, keepdims=True))


def _deconvolve(counts: Floats, likelihood: Floats) -> Floats:
    """Return the resels at each true height that explain each row of `counts` (Laird, 1978)."""
    priors = np.ones((len(counts), len(likelihood)))
    for _ in range(_EM_STEPS):
        priors *= (counts / (priors @ likelihood + 1e-200)) @ likelihood.T
        priors += 1e-100  # far from underflow, which is slow
    return priors


def _interpolate_rows(table: Floats, grid: Floats, x: Floats) -> Floats:
    """Return the rows at `x` of a table that has one for each point of `grid`, linear in logs."""
    place = (x - grid[0]) / (grid[1] - grid[0])
    below = np.minimum(place.astype(int), len(table) - 2)
    fraction = (place - below)[:, None]
    return np.asarray(table[below] ** (1 - fraction) * table[below + 1] ** fraction)
