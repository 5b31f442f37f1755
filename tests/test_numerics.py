"""The small routines that stand in for SciPy's slower ones, against those."""

import numpy as np
import pytest
from scipy import interpolate, ndimage, spatial

from nipeak._core.arrays import close_pairs
from nipeak._core.domains.lattice.score_region import _connected
from nipeak._core.laws.cubic import Cubic
from nipeak._core.roots import find_roots


@pytest.mark.parametrize("first_slope", [None, -1.0])
def test_the_cubic_is_scipys_between_on_and_beyond_uneven_knots(first_slope):
    rng = np.random.default_rng(0)
    x = np.concatenate([np.cumsum(rng.uniform(0.01, 0.03, 200)), np.geomspace(5, 2000, 60)])
    start = "not-a-knot" if first_slope is None else (1, first_slope)
    ours = Cubic(x, np.log1p(x), first_slope)
    theirs = interpolate.CubicSpline(x, np.log1p(x), bc_type=(start, "not-a-knot"))
    for at in (x, rng.uniform(-1, 6, (50, 40)), np.array([2100, np.nan]), 0.5, np.empty((0, 3))):
        np.testing.assert_allclose(ours(at), theirs(at), rtol=1e-10, strict=True)
        np.testing.assert_allclose(ours.slope(at), theirs(at, 1), rtol=1e-10, strict=True)


@pytest.mark.parametrize(
    "shape",
    [np.arctan, np.cbrt, np.sign, lambda x: x**3, lambda x: np.where(x < -0.1, -np.inf, x)],
)
def test_roots_are_found_near_and_far_whatever_the_functions_shape(shape):
    roots = np.array([0, 2, 0.3, -7.7, 1e4, -3e11])
    found = find_roots(lambda x, root: shape(x - root), np.zeros(len(roots)), (roots,))
    np.testing.assert_allclose(found, roots, rtol=1e-11, atol=1e-9)


def test_a_function_without_a_root_gives_nan_and_spoils_no_other():
    levels = np.array([2, np.nan, 0.5])
    found = find_roots(lambda x, level: np.tanh(x) - level, np.zeros(3), (levels,))
    np.testing.assert_allclose(found, [np.nan, np.nan, np.arctanh(0.5)], atol=1e-9)


@pytest.mark.parametrize(("shape", "share"), [((40,), 0.9), ((17, 12), 0.4), ((9, 7, 8), 0.12)])
def test_the_connected_part_is_the_one_that_scipy_labels(shape, share):
    rng = np.random.default_rng(0)
    for _ in range(50):
        members, start = rng.random(shape) < share, rng.integers(shape)
        found = _connected(members, start)
        members[tuple(start)] = True
        labels, _ = ndimage.label(members, np.ones((3,) * len(shape)))
        np.testing.assert_array_equal(found, labels == labels[tuple(start)])


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("distance", [0, 1e-3, 1, 1.5, 12, np.inf])
def test_close_pairs_are_those_of_a_k_d_tree(ndim, distance):
    rng = np.random.default_rng(0)
    whole = rng.integers(-6, 6, (150, ndim)) * 1.0
    points = np.vstack([whole, whole + rng.normal(0, 1e-3, whole.shape), np.full(ndim, 900)])
    expected = spatial.KDTree(points).query_pairs(distance)
    assert sorted(map(tuple, close_pairs(points, distance).T)) == sorted(expected)
    assert close_pairs(points[:0], distance).shape == (2, 0)
