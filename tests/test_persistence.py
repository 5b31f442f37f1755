"""Each rule and constant of the distinct peaks, mostly on maps without noise."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage, optimize, stats

import nipeak
from benchmarks import f_maps
from benchmarks.common import generator_for, noise, tiled_signal
from benchmarks.distinct import CHANGES
from nipeak import simulate
from nipeak._core.distinct.merge_tree import MergeTree
from nipeak._core.distinct.persistence import PERCOLATION, Hills, critical_height
from nipeak._core.domains.lattice.domain import Lattice
from nipeak._core.laws.gaussian import GAUSSIAN
from nipeak._core.laws.student import student
from nipeak._core.stat_map import StatMap

FWHM = 3.0
NARROW = np.sqrt(2) * FWHM


def bumps(*each, shape=(60, 25, 25)):
    """Return a field of (x, height, FWHM) bumps along its first axis."""
    x, height, fwhm = np.array(each, float).T
    signal = simulate.Signal(np.column_stack([x, np.full((len(x), 2), 12.0)]), height, fwhm)
    return simulate.Simulator(signal, FWHM, shape).mean


def analyse(field, **options):
    return nipeak.infer_peaks_array(field, np.ones(field.shape, bool), FWHM, **options)


def distinct(field, **options):
    return analyse(field, location="wald", **options).table["distinct"].tolist()


def tree_of(field):
    mask = np.ones(field.shape, bool)
    return MergeTree(field, mask, Lattice(mask, np.eye(field.ndim), np.eye(field.ndim)).graph)


def height_with_p_fwer(p):
    """Return the height of a narrow bump that has this familywise p-value."""

    def excess(height):
        return np.log(analyse(bumps((30, height, NARROW))).table["p_fwer"][0] / p)

    return optimize.brentq(excess, 4.6, 5.2, xtol=0.005)


def test_the_merge_trees_clusters_are_those_of_thresholding():
    field = noise(1, (16,) * 3, FWHM, generator_for("tree"))[0].astype(float)
    tree = tree_of(field)
    for site in tree.maxima:
        level = field.flat[site] / 2
        labels, _ = ndimage.label(field >= level, np.ones((3, 3, 3)))
        assert set(tree.cluster(site, level)) == set(np.flatnonzero(labels == labels.flat[site]))


def test_the_critical_height_is_the_familywise_threshold_of_a_cube():
    """Worsley et al. (1996) give a cube of side s the resel counts 1, 3s, 3s^2 and s^3."""
    options = {"stat": "t", "dof": 20, "height_control": "fwer"}
    result = analyse(bumps((12, 9, 6), shape=(25,) * 3), **options)
    found = critical_height(student(20), 3, (24 / FWHM) ** 3, -np.log(0.95))
    assert student(20).unstabilize(found) == pytest.approx(result.stat_threshold, abs=0.04)
    assert critical_height(GAUSSIAN, 3, 0.0, 0.05) == pytest.approx(1.645, abs=0.01)
    assert critical_height(student(3), 3, 1e3, 0.05) == np.inf


def test_high_peaks_of_noise_have_their_saddles_near_the_percolation_threshold():
    field = noise(1, (60,) * 3, FWHM, generator_for("saddles"))[0].astype(float)
    tree = tree_of(field)
    saddles, _ = tree.saddles(tree.maxima[np.argsort(-tree.values[tree.maxima])[:40]])
    assert np.median(saddles[1:]) == pytest.approx(PERCOLATION[3], abs=0.35)


def test_a_row_must_be_high_enough_at_half_the_error_rate_and_later_rows_need_less():
    passes, fails = height_with_p_fwer(0.02), height_with_p_fwer(0.03)
    assert distinct(bumps((30, passes, NARROW))) == [True]
    assert distinct(bumps((30, fails, NARROW))) == [False]
    assert distinct(bumps((15, 8, NARROW), (45, fails, NARROW))) == [True, True]


def test_smoothing_tells_broad_peaks_apart_across_a_shallow_saddle():
    field = bumps((19, 7, 16), (41, 6.8, 16))
    table = analyse(field, location="wald").table
    assert table["prominence"][1] < 3.2
    assert table["distinct"].tolist() == [True, True]


@pytest.mark.parametrize(("rise", "expected"), [(3.1, False), (3.9, True)])
def test_a_narrow_peak_on_a_plateau_may_have_its_saddle_as_high_as_noise_would(rise, expected):
    """The familywise threshold is 4.7, and a peak of noise that high persists for one less."""
    assert distinct(5 + bumps((15, 9, NARROW), (45, rise, 2.4)))[1] == expected


def test_high_peaks_need_less_of_a_dip_since_little_of_the_map_is_as_high():
    field = bumps((27, 14, 3.6), (31.15, 14, 3.6), shape=(60, 45, 45))
    table = analyse(field, location="wald").table
    assert table["prominence"][1] < 3.5
    assert table["distinct"].tolist() == [True, True]


@pytest.mark.parametrize(("rise", "expected"), [(1.3, False), (1.9, True)])
def test_a_broad_peak_on_a_plateau_is_judged_by_the_smoothed_noise(rise, expected):
    """Its SD is 0.48 and its threshold 4.1 of those, so a peak of noise persists for 1.5."""
    assert distinct(4 + bumps((8, 9, 7), (42, rise, 16))) == [True, expected]


def test_a_lone_f_peak_that_is_high_enough_is_distinct():
    root = stats.chi.median(2) + bumps((30, 8.0, 2.4))
    table = analyse(root**2 / 2, stat="F", dof=(2, 20), location="wald").table
    assert 0.005 < table["p_fwer"][0] < 0.025
    assert table["distinct"].tolist() == [True]


def test_an_f_peaks_hill_need_not_go_below_the_saddles_of_noise():
    """Ripples follow t's law, by which noise could rise further than the whole of this peak."""
    root = stats.chi.median(2) + 0.9 + bumps((15, 10, 2.4), (45, 6.5, 2.4))
    assert distinct(root**2 / 2, stat="F", dof=(2, 20)) == [True, True]


def test_a_spike_on_a_peaks_flank_and_the_peak_are_one_distinct_row():
    table = analyse(bumps((22, 9, 16), (31, 6.5, 2.5)), location="wald").table
    assert table["x"].round().tolist() == [31, 22]
    assert table["distinct"].tolist() == [True, False]


def test_two_rows_cannot_both_be_evidence_of_the_same_maximum():
    """The spike is only a ripple on the plateau, so its hill takes in the broad peak."""
    spike, broad = analyse(5 + bumps((15, 2.9, 2.4), (42, 2.6, 9))).peaks[:2]
    assert spike.region.contains([[42, 12, 12]]).all()
    assert (spike.distinct, broad.distinct) == (True, False)


def test_the_foot_of_a_weak_narrow_peak_is_not_in_its_region():
    (peak,) = analyse(bumps((30, 5, NARROW)), confidence_level=0.9).peaks
    assert peak.distinct
    assert peak.region_volume_mm3 < 8  # the score test alone accepts 11


def test_a_slope_on_the_masks_edge_is_not_in_the_region():
    signal = simulate.Signal([[15, 15, -1]], 16, [[NARROW * 3, NARROW, NARROW]])
    (peak,) = analyse(simulate.Simulator(signal, FWHM, (31, 31, 9)).mean).peaks
    assert peak.region.contains([[15, 15, 0], [17, 15, 0]]).all()
    assert not peak.region.contains([[15, 16, 0]]).any()


def test_a_rows_parent_is_the_distinct_peak_of_its_own_activation():
    field = 0.5 + bumps((15, 9, 14), (21, 2.5, 3.5), (48, 4.2, NARROW))
    assert analyse(field, confidence_level=0.999).table["parent_id"].tolist() == [1, 1, 0]


@pytest.fixture(scope="module")
def landscape():
    rng = generator_for("landscape")
    return 3 * noise(1, (36,) * 3, 3 * FWHM, rng)[0] + noise(1, (36,) * 3, FWHM, rng)[0]


def test_threshold_and_sign_change_nothing(landscape):
    columns = ["prominence", "distinct", "parent_id", "region_volume_mm3"]
    low, high, negated = (
        analyse(sign * landscape, two_sided=True, threshold=threshold).table[columns]
        for sign, threshold in ((1, 3.5), (1, 6.5), (-1, 3.5))
    )
    assert 2 < high["distinct"].sum() < low["distinct"].sum()
    for other in (high, negated):
        shared, kept = low[: len(other)], other["distinct"]
        assert np.allclose(shared[columns[:3]].astype(float), other[columns[:3]].astype(float))
        assert np.allclose(shared[columns[3]][kept], other[columns[3]][kept])


def test_a_higher_level_has_fewer_distinct_rows_with_larger_regions(landscape):
    tables = [analyse(landscape, confidence_level=level).table for level in (0.5, 0.9, 0.999)]
    for loose, strict in pairwise(tables):
        kept = strict["distinct"]
        assert 0 < kept.sum() < loose["distinct"].sum()
        assert loose["distinct"][kept].all()
        assert (loose["region_volume_mm3"] < strict["region_volume_mm3"])[kept].all()


def test_a_t_maps_regions_hold_no_more_than_their_level_asks():
    signal, shape = tiled_signal(3, 8.0, 1.0, FWHM, 1.4e5, rng := generator_for("t regions"))
    mean = simulate.Simulator(signal, FWHM, shape).mean
    fields = (noise(18, shape, FWHM, rng) for _ in range(4))
    maps = [(mean + each[0]) / np.sqrt((each[1:] ** 2).mean(axis=0)) for each in fields]

    def held():
        results = (analyse(t, stat="t", dof=17, confidence_level=0.8) for t in maps)
        return simulate.score(results, signal).summary.estimate.distinct_coverage

    assert 0.8 <= held() <= 0.93
    with CHANGES["no least drop"]():
        assert held() < 0.8


def test_the_ripples_on_a_wide_f_peak_are_judged_as_those_of_t():
    """By F's null law alone, whose noise is narrower, over a quarter of these regions miss."""
    rng = generator_for("wide F")
    signal, mean = f_maps.truth("wide", 6, rng)
    options = {"pre_threshold": 4.8, "threshold": 4.8}
    results = [f_maps.analyse(f, (6, 100), **options) for f in f_maps.f_maps(mean, 100, 40, rng)]
    summary = simulate.score(results, signal).summary
    held, count = summary.loc["distinct_coverage", ["estimate", "n"]]
    assert round(held * count) >= stats.binom.ppf(0.01, count, 0.95)


def test_a_map_whose_positive_values_differ_only_by_rounding_has_its_hill():
    field, mask = np.full((9, 9, 9), -1.0), np.ones((9, 9, 9), bool)
    field[4, 4, 4:6] = 9.0, 9.0 + 4e-15
    stat_map = StatMap(field, Lattice(mask, np.eye(3), np.eye(3)), GAUSSIAN)
    hill = Hills.of_map(stat_map, 1, mask).hill(int(field.argmax()), 0.0, 0.05)
    assert sorted(hill) == np.flatnonzero(field > 0).tolist()
