"""The estimate of each effect, against known truth, and beside the absence of each rule."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import nipeak
from benchmarks import effect_rules
from benchmarks.bootstrap_peer import bootstrap_estimates
from benchmarks.common import generator_for, tiled_signal
from nipeak import simulate
from tests.support import CUBE, EFFECT, FWHM, MASK, image, rolling, simulator, values

QUICK = {"smoothness": 3.0, "location": "wald"}


def error(table, signal, column="effect"):
    return np.sqrt(np.mean((table[column] - signal(table[["x", "y", "z"]])) ** 2))


def summary_of(results, signal):
    return simulate.score(results, signal).summary.estimate


@pytest.fixture(scope="module")
def groups():
    source, rng = rolling(2, 1.5), generator_for("groups")
    return source.signal, [source.subject_imgs(15, rng) for _ in range(6)]


@pytest.fixture(scope="module")
def group_results(groups):
    return [nipeak.infer_peaks_group(maps, **QUICK) for maps in groups[1]]


@pytest.mark.parametrize("method", ["standard", "carve", "split"])
def test_a_z_map_of_rolling_signal(method):
    source, rng = rolling(2, 1.5), generator_for("z", method)
    options = {"method": method, "random_state": rng, **QUICK}
    results = (nipeak.infer_peaks(source.z_img(rng), CUBE, **options) for _ in range(12))
    score = simulate.score(results, source.signal)
    rows, summary = score.discoveries, score.summary.estimate
    assert rows["flags"].ne("").any()
    assert (np.diff(rows[EFFECT]) >= 0).all()
    assert summary.effect_fcr <= 0.05
    assert summary.effect_rmse < 0.65 * summary.observed_rmse
    assert summary.effect_length < 5


def test_narrow_peaks_are_not_shrunk_to_the_null():
    rng = generator_for("narrow effects")
    signal, shape = tiled_signal(3, 7.0, 1.0, 3.0, 1e5, rng)
    result = nipeak.infer_peaks_array(simulate.Simulator(signal, 3.0, shape).field(rng), **QUICK)
    rows = simulate.score(result, signal).discoveries.query("matched")
    assert (rows["effect"] - rows["true_effect"]).mean() == pytest.approx(0, abs=0.45)


def test_subjects_beat_the_published_bootstrap(groups, group_results):
    (signal, studies), rng = groups, generator_for("peer")
    score = simulate.score(group_results, signal)
    peer = [bootstrap_estimates(*pair, rng) for pair in zip(group_results, studies, strict=True)]
    rows = score.discoveries.assign(peer=np.concatenate(peer))
    assert error(rows, signal) < 0.9 * error(rows, signal, "peer")
    assert error(rows, signal) < 0.35 * error(rows, signal, "observed")
    assert score.summary.estimate.effect_fcr <= 0.05
    assert abs(score.summary.estimate.top_five_effect_bias) < 0.7


def test_a_moderated_variance_discounts_the_spikes_of_a_small_study(groups, group_results):
    alone = [nipeak.infer_peaks(r.stat_img, CUBE, stat="t", dof=14, **QUICK) for r in group_results]
    assert "moderated" in group_results[0].sources["effect"]
    assert "moderated" not in alone[0].sources["effect"]
    ours, theirs = (summary_of(each, groups[0]) for each in (group_results, alone))
    assert ours.effect_rmse < 0.9 * theirs.effect_rmse
    assert ours.top_five_effect_rmse < 0.9 * theirs.top_five_effect_rmse


def test_a_variance_that_is_truly_uneven_is_not_smoothed_away():
    source, rng = rolling(1e-9, 0), generator_for("uneven")
    sd = np.exp(0.5 * source.field(rng))
    truth = simulate.MapSignal(image(4 / sd, np.eye(4)))
    maps = [
        image(4 / np.sqrt(40) + sd * values(each), np.eye(4))
        for each in source.subject_imgs(40, rng)
    ]
    result = nipeak.infer_peaks_group(maps, **QUICK)
    alone = nipeak.infer_peaks(result.stat_img, CUBE, stat="t", dof=39, **QUICK)
    assert error(result.table, truth) < 1.1 * error(alone.table, truth)


def test_heavy_tails_are_left_in_the_variance():
    """An outlier raises the mean and the SD together, so moderating its SD would invent signal."""
    source, rng = rolling(1e-9, 0), generator_for("outliers")
    studies = [
        [
            image(values(each) * np.exp(0.45 * source.field(rng)), np.eye(4))
            for each in source.subject_imgs(20, rng)
        ]
        for _ in range(3)
    ]

    def mean_effect():
        options = {"pre_threshold": 2.5, "threshold": 2.5, **QUICK}
        with pytest.warns(nipeak.NipeakWarning, match="heavy tails"):
            tables = [nipeak.infer_peaks_group(maps, **options).table for maps in studies]
        return np.concatenate([table["effect"] for table in tables]).mean()

    assert mean_effect() < 0.6


@pytest.mark.parametrize(
    ("rule", "cell", "worse_by"),
    [
        ("no surround level", "rolling", 1.1),
        ("levels pooled over 0.1", "rolling", 1.02),
        ("levels pooled over 3", "rolling", 1.02),
        ("a rise per level of 0.1", "rolling", 1.02),
        ("a rise per level of 1", "null", 1.3),
        ("no weight for a small gradient", "few bumps", 1.3),
        ("1,000 steps of EM", "null", 1.3),
    ],
)
def test_each_part_of_the_prior_lowers_the_error(rule, cell, worse_by):
    rng = generator_for("prior", cell)
    source = {
        "rolling": rolling(2, 1.5),
        "null": rolling(1e-9, 0),
        "few bumps": simulate.Simulator(
            simulate.Signal([[8, 8, 8], [20, 18, 9], [12, 19, 20]], 9, 4.2), 3.0, CUBE
        ),
    }[cell]
    maps = [source.z_img(rng) for _ in range(10)]

    def rmse():
        results = [nipeak.infer_peaks(each, CUBE, threshold=3.3, **QUICK) for each in maps]
        return summary_of(results, source.signal).effect_rmse

    ours = rmse()
    with effect_rules.VARIANTS[rule]():
        assert rmse() > worse_by * ours


def test_trimming_the_mask_moves_the_estimates_little():
    source, rng = rolling(2, 1.5), generator_for("trim")
    maps = [source.z_img(rng) for _ in range(8)]
    radius = np.linalg.norm(np.indices(CUBE.shape) - 13.4, axis=0)
    masks = [image(radius < each, np.eye(4)) for each in (13, 12.87)]  # 3.5% fewer voxels

    def moves():
        for each in maps:
            whole, trimmed = (nipeak.infer_peaks(each, mask, **QUICK).table for mask in masks)
            distance, row = KDTree(whole[list("xyz")]).query(trimmed[list("xyz")])
            yield np.abs(trimmed["effect"] - whole["effect"].to_numpy()[row])[distance < 0.05]

    ours = np.concatenate(list(moves()))
    assert np.quantile(ours, 0.95) < 0.15
    with effect_rules.VARIANTS["no less weight at the mask's edge"]():
        assert np.concatenate(list(moves())).mean() > 1.25 * ours.mean()


def test_the_effective_df_do_not_jump_as_the_tails_grow_heavier():
    source, rng = rolling(1e-9, 0), generator_for("heavier")
    noise, scale = ([source.field(rng) for _ in range(20)] for _ in range(2))

    def dof(spread):
        maps = [image(each, np.eye(4)) for each in noise * np.exp(spread * np.array(scale))]
        return nipeak.infer_peaks_group(maps, **QUICK).effective_dof or 19

    found = [dof(spread) for spread in np.linspace(0.16, 0.23, 15)]
    assert found[0] == 19
    assert found[-1] < 19 / 1.15
    assert np.abs(np.diff(found)).max() < 1


def test_a_lone_peak_far_above_its_voxels_keeps_its_height():
    """The map's own prior ends at its highest voxel. Only the flat prior reaches the top."""
    signal = simulate.Signal([[13.5, 13.5, 13.5]], 60, 4.5)
    z_img = simulate.Simulator(signal, 3.0, CUBE).z_img(generator_for("lone"))
    top = nipeak.infer_peaks(z_img, CUBE, **QUICK).table.iloc[0]
    assert top["voxel_stat"] < top["stat"] - 4
    assert top["effect"] == pytest.approx(top["stat"], abs=0.3)


def test_the_correction_neither_raises_a_peak_nor_turns_it_over():
    rng = generator_for("kept between")
    signal, shape = tiled_signal(2, 7.0, 1.0, 3.0, 3e4, rng)
    field = simulate.Simulator(signal, 3.0, shape).field(rng)
    table = nipeak.infer_peaks_array(field, **QUICK).table
    assert (table["effect"] <= table["stat"]).all()
    assert (table["effect"] == table["stat"]).any()
    field = simulate.Simulator(simulate.Signal([[0, 0]], 0.1, 3), 3.0, (200, 200)).field(rng) - 1
    table = nipeak.infer_peaks_array(field, pre_threshold=1.5, threshold=1.5, **QUICK).table
    assert table["effect"].min() == 0


def test_the_order_of_the_subjects_changes_nothing(subjects):
    design = np.column_stack([np.ones(20), np.arange(20) % 3 - 1.0])
    first, second = (
        nipeak.infer_peaks_group([subjects[i] for i in order], None, design[order], [1, 0]).table
        for order in (np.arange(20), np.random.default_rng(0).permutation(20))
    )
    np.testing.assert_allclose(first[EFFECT], second[EFFECT], rtol=1e-4)


def test_subjects_and_their_saved_maps_give_the_same_effects(subjects):
    result, data = nipeak.infer_peaks_group(subjects), np.array([values(s) for s in subjects])
    t = np.zeros(MASK.shape)
    t[MASK] = stats.ttest_1samp(data[:, MASK], 0).statistic
    saved = nipeak.infer_peaks(
        image(t), image(MASK), result.smoothness, "t", 19, effect_img=image(data.mean(axis=0))
    )
    columns = [*EFFECT, "effect_raw"]
    np.testing.assert_allclose(saved.table[columns], result.table[columns], atol=0.01)


def test_cohens_d_and_the_contrasts_own_units(subjects):
    table = nipeak.infer_peaks_group([image(50 * values(each)) for each in subjects]).table
    d, raw = (
        [name.replace("effect", f"effect_{unit}") for name in EFFECT] for unit in ("d", "raw")
    )
    np.testing.assert_allclose(table[d], table[EFFECT] / np.sqrt(20))
    truth = 50 / np.sqrt(20) * simulator().signal(table[["x", "y", "z"]])
    assert (np.diff(table[raw]) >= 0).all()
    assert table["effect_raw_low"].le(truth).all()
    assert table["effect_raw_high"].ge(truth).all()
    standard_error = 50 / np.sqrt(20)
    assert np.sqrt(np.mean((table["effect_raw"] - truth) ** 2)) < 2 * standard_error


def test_a_clipped_top_gets_the_lower_limit_that_it_supports(z_img):
    whole, clipped = (
        nipeak.infer_peaks(image(each), image(MASK), FWHM, "z").table
        for each in (values(z_img), np.minimum(values(z_img), 5.0))
    )
    tops = clipped[clipped["flags"] == "plateau"]
    assert len(tops)
    assert tops[["effect", "effect_high"]].isna().all(axis=None)
    assert tops["effect_low"].between(0, whole["effect_low"][0]).all()
