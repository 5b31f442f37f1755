"""The effect's interval: against formulas, against known truth, and beside each rule's absence."""

from contextlib import ExitStack

import numpy as np
import pytest
from scipy import ndimage, optimize, stats

import nipeak
from benchmarks import effect_rules, f_maps
from benchmarks.common import generator_for, noise
from nipeak import simulate
from nipeak._core.domains.lattice.domain import Lattice
from nipeak._core.domains.mesh.domain import Mesh
from nipeak._core.domains.mesh.triangulation import Triangulation
from nipeak._core.laws.fisher import Fisher
from nipeak._core.laws.student import student
from tests import meshes
from tests.support import CUBE, image, rolling

QUICK = {"smoothness": 3.0, "location": "wald"}


def most_misses(count, rate=0.05):
    """Return the share that a true miss rate passes by chance in under 1% of runs."""
    return stats.binom.ppf(0.99, count, rate) / count


def scored(source, maps, threshold=5.7):
    """Score the highest rows. A threshold changes no row's limits, and a high one saves time."""
    options = {"pre_threshold": threshold, "threshold": threshold, **QUICK}
    results = [nipeak.infer_peaks(each, CUBE, **options) for each in maps]
    return simulate.score(results, source.signal).summary.estimate


def test_without_zoom_noise_is_expected_at_the_limit_as_often_as_the_rank_allows():
    """Worsley's expected Euler characteristic of a cube, for half the error rate."""
    with effect_rules.VARIANTS["no zoom"]():
        table = nipeak.infer_peaks(rolling(3, 1).z_img(0), CUBE, **QUICK).table[:10]
    q = (table["stat"] - table["effect_low"]).to_numpy()
    side, decay = 27 / 3 * np.sqrt(4 * np.log(2) / (2 * np.pi)), stats.norm.pdf(q)
    count = stats.norm.sf(q) + decay * (3 * side + 3 * side**2 * q + side**3 * (q**2 - 1))
    np.testing.assert_allclose(count, 0.025 * table["peak_id"], rtol=0.02)


def test_zoom_counts_only_the_part_of_a_line_that_is_high():
    """By Rice's formula for a plateau 60 long, beside ground too low to give such a peak."""
    line = np.arange(2000.0)
    field = 10 - 10 * np.tanh(np.abs(line - 1000) - 30) + np.exp(-((line - 1000) ** 2) / 50)
    top = nipeak.infer_peaks_array(field, **QUICK).table.iloc[0]
    length = np.count_nonzero(field > 17.5) - 1

    def count(q):
        return stats.norm.sf(q) + length / 3 * np.sqrt(
            4 * np.log(2) / (2 * np.pi)
        ) * stats.norm.pdf(q)

    margin = optimize.brentq(lambda q: count(q) - 0.025, 1, 6)
    assert top["stat"] - top["effect_low"] == pytest.approx(margin, abs=0.02)


@pytest.mark.parametrize(("mean", "sd"), [(3, 0), (2, 1.5)], ids=["flat", "rolling"])
def test_the_top_row_is_covered_on_its_own(mean, sd):
    source, rng = rolling(mean, sd), generator_for("top row", mean)
    maps = [source.z_img(rng) for _ in range(40)]
    found = scored(source, maps)
    assert found.top_effect_fcr <= most_misses(40)
    assert max(found.top_five_effect_fcr, found.summary_effect_fcr) <= most_misses(40)
    assert found.effect_fcr <= 0.05


def test_the_top_row_of_a_flat_f_map_is_covered():
    mean = np.full((2, 24, 24, 24), 3 / np.sqrt(2))
    fields = f_maps.f_maps(mean, 20, 30, generator_for("flat F"))
    tops = [
        f_maps.analyse(each, (2, 20), location="wald", threshold=4.6).table.iloc[0]
        for each in fields
    ]
    missed = [not top["effect_low"] <= 3 <= top["effect_high"] for top in tops]
    assert np.mean(missed) <= most_misses(30)


def test_the_upper_limit_allows_for_weak_peaks_that_look_like_noise():
    signal = simulate.Signal([[14, 14, 14]], 4.5, 4.2)
    source, rng = simulate.Simulator(signal, 3.0, (50, 50, 50)), generator_for("unseen")
    fields = [source.field(rng) for _ in range(8)]

    def misses():
        results = [nipeak.infer_peaks_array(each, threshold=3.8, **QUICK) for each in fields]
        rows = simulate.score(results, signal).discoveries.query("matched")
        return (rows["true_effect"] > rows["effect_high"]).mean()

    assert misses() <= most_misses(8)
    with effect_rules.VARIANTS["no unseen peaks"]():
        assert misses() > most_misses(8)


def test_the_top_row_is_covered_where_the_whole_map_shares_its_noise():
    """Such noise looks like signal, so the posterior is wrong. Here it is a quarter of it all."""
    source, rng = rolling(3, 0), generator_for("shared", 0.7)
    fields = [3.7 + np.sqrt(0.75) * (source.field(rng) - 3) for _ in range(10)]

    def scores():
        options = {"stat": "z", "threshold": 5.7, **QUICK}
        results = [nipeak.infer_peaks(image(each, np.eye(4)), CUBE, **options) for each in fields]
        return simulate.score(results, source.signal).summary.estimate

    assert scores()[["top_effect_fcr", "effect_fcr"]].max() <= 0.05
    with effect_rules.VARIANTS["no rank"]():
        assert scores().top_effect_fcr > most_misses(10)


@pytest.mark.parametrize(
    ("true", "seen", "threshold", "variants"),
    [
        (3.0, 2.0, 4.0, ["no new study's margin", "no error in the prior's heights"]),
        (2.0, 0.5, 3.2, ["no new study's margin"]),
        (6.0, 3.6, 6.0, ["no error in the prior's heights"]),
    ],
)
def test_the_upper_limit_holds_where_the_whole_map_is_too_low(true, seen, threshold, variants):
    """Shared noise lowers a weak signal, and a few outlying subjects scale a strong one down."""
    source, rng = rolling(3, 0), generator_for("too low", true)
    fields = [seen + np.sqrt(0.75) * (source.field(rng) - 3) for _ in range(10)]

    def misses():
        tables = [nipeak.infer_peaks_array(f, threshold=threshold, **QUICK).table for f in fields]
        return np.mean([(each["effect_high"] < true).mean() for each in tables if len(each)])

    assert misses() <= 0.05
    with ExitStack() as without:
        for name in variants:
            without.enter_context(effect_rules.VARIANTS[name]())
        assert misses() > most_misses(10)


def test_an_f_maps_prior_is_pooled_on_its_own_narrower_scale(monkeypatch):
    rng = generator_for("F prior")
    signal, mean = f_maps.truth("wide", 2, rng)
    fields = list(f_maps.f_maps(mean, 100, 12, rng))

    def error():
        results = [f_maps.analyse(each, (2, 100), location="wald") for each in fields]
        return simulate.score(results, signal).summary.estimate.effect_rmse

    ours = error()
    monkeypatch.setattr(Fisher, "null_sd", 1.0)
    assert error() > 1.02 * ours


@pytest.mark.parametrize(("dof", "height", "t"), [(14, 3.0, 9.0), (40, 10.0, 16.0)])
def test_the_noncentral_densities_count_the_excursions_of_a_simulated_line(dof, height, t):
    rng, law = generator_for("line", dof), student(dof)
    lines = ndimage.gaussian_filter1d(rng.standard_normal((dof + 1, 150_000)), 3, mode="wrap")
    lines /= lines.std()
    above = (height + lines[0]) / np.sqrt((lines[1:] ** 2).mean(axis=0)) > t
    tail, density = law.euler_densities_at(law.to_z(np.array([t])), np.array([height]))[:2]
    assert tail[0] == pytest.approx(stats.nct.sf(t, dof, height), rel=1e-3)
    expected = density[0] * 150_000 / (3 * np.sqrt(8 * np.log(2)))
    assert (np.diff(above * 1) == 1).sum() == pytest.approx(expected, abs=3 * np.sqrt(expected))


def lattice_and_field():
    field = noise(1, (20, 22, 24), 5.0, generator_for("nested"))[0]
    return Lattice(np.ones(field.shape, bool), np.diag([0.2, 0.3, 0.4]), np.eye(3)), field


def mesh_and_field():
    everywhere = np.ones(meshes.COUNT, bool)
    return Mesh(Triangulation(*meshes.flat()), everywhere, 0.1 * np.eye(2)), meshes.noise(0)


@pytest.mark.parametrize("make", [lattice_and_field, mesh_and_field])
def test_nested_resel_counts_are_those_of_each_set(make):
    domain, field = make()
    depth = np.digitize(field, [-1, 0, 0.5, 1.5]).astype(np.uint8)
    expected = [domain.resels(depth >= level) for level in (1, 2, 3, 4)]
    np.testing.assert_allclose(domain.nested_resels(depth).T, expected, rtol=1e-4, atol=1e-6)
