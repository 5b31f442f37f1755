"""Plans for a replication, against SciPy's noncentral laws and simulated studies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nipeak
from nipeak import simulate
from nipeak._replication.expectation import Expectation
from nipeak._replication.maps import maps_of
from nipeak.cli import main
from tests import support

SAVED = Path(__file__).parent / "saved"
SIZES = np.arange(3, 3000)
BUMP = simulate.Signal([[10, 10, 10]], 9, 6)


@pytest.fixture(scope="module")
def group(subjects):
    return nipeak.infer_peaks_group(subjects, two_sided=True)


def with_effects(result, effect, low):
    """Return a result whose rows have these effects, in units of their standard error."""
    record, rows = result._record, np.zeros(len(effect), int)
    table = record.table.iloc[rows].reset_index(drop=True)
    table = table.assign(peak_id=table.index + 1, effect=effect, effect_low=low)
    table[["selection_z", "z_score"]] = 8.0
    return nipeak.PeakResult(
        replace(record, table=table, locations=record.locations[:1] * len(rows))
    )


def t_power(height, dof, alpha=0.05):
    chance = stats.nct.sf(stats.t.isf(alpha, dof), dof, height)
    return np.where(np.isnan(chance), height > 0, chance)


def least(sizes, power, wanted=0.8):
    return sizes[np.argmax(power >= wanted)]


def test_the_safe_number_is_the_textbooks_for_the_lower_limit(group):
    d = np.array([0.2, 0.5, 0.8, 1.5])
    result = with_effects(group, d * 20**0.5 + 2, d * 20**0.5)
    # The first three are in Cohen's tables and G*Power, for a two-sided test.
    assert list(result.plan_replication(alpha=0.025)["n_subjects_safe"]) == [199, 34, 15, 6]
    expected = [least(SIZES, t_power(x * SIZES**0.5, SIZES - 1, 0.01), 0.9) for x in d]
    assert list(result.plan_replication(0.9, 0.01)["n_subjects_safe"]) == expected


def test_the_planned_number_has_the_power_on_average_over_the_effect(group):
    result = with_effects(group, [2.0, 3.0, 5.0], [-0.5, 0.5, 2.0])
    expected = Expectation(result._record)
    plan = result.plan_replication()["n_subjects"]
    for n, own, chances, effect in zip(
        plan, expected.heights(), expected.chances, [2, 3, 5], strict=True
    ):
        fewer, enough = (t_power(own * (m / 20) ** 0.5, m - 1) @ chances for m in (n - 1, n))
        assert fewer < 0.8 <= enough
        assert n >= least(SIZES, t_power(effect * (SIZES / 20) ** 0.5, SIZES - 1))


def test_a_wider_interval_needs_more_subjects_and_a_doubtful_effect_gets_no_number(group):
    plan = with_effects(group, [2.5, 2.5, 0.4], [1.0, -0.5, -1.0]).plan_replication()
    assert plan["n_subjects"][0] < plan["n_subjects"][1]
    assert list(plan["n_subjects_safe"].isna()) == [False, True, True]
    assert np.isnan(plan["n_subjects"][2])
    assert list(plan["note"].str.contains("may well be nil")) == [False, False, True]
    assert list(plan["note"].str.contains("no sample is safe")) == [False, True, True]


def test_rows_of_noise_get_no_number_and_the_rest_have_their_power():
    signal = simulate.Signal(9.2 + 14 * np.argwhere(np.ones((3, 3, 3))), 5, 4.2)
    draw, frames = simulate.Simulator(signal, 3, (46,) * 3), []
    for seed in range(4):
        result = nipeak.infer_peaks_array(
            draw.field(seed), smoothness=3, height_control=None, threshold=3.3
        )
        truth = signal(result.table[["x", "y", "z"]].to_numpy())
        chance = Expectation(result._record).noise
        frames.append(result.plan_replication(n_subjects=25).assign(truth=truth, chance=chance))
    rows = pd.concat(frames)
    noise, n = rows["truth"] < 1, rows["n_subjects"]
    assert noise.sum() > 30
    assert rows["chance"].mean() == pytest.approx(noise.mean(), abs=0.1)
    assert rows["note"][noise].str.contains("may well be noise").mean() > 0.8
    assert n[~noise].notna().mean() > 0.8
    assert 0.75 < t_power(rows["truth"] * (n / 25) ** 0.5, n - 1)[n.notna()].mean() < 0.9


@pytest.mark.parametrize(
    "options", [{"confidence_level": 0.6}, {"confidence_level": 0.99}, {"height_control": "fwer"}]
)
def test_a_plan_hardly_depends_on_the_first_analysiss_level_or_threshold(z_img, options):
    usual, other = (
        nipeak.infer_peaks(z_img, smoothness=support.FWHM, **own).plan_replication(n_subjects=200)
        for own in ({}, options)
    )
    np.testing.assert_allclose(other["n_subjects"][:3], usual["n_subjects"][:3], rtol=0.05)


def test_a_plan_is_never_more_doubtful_than_the_test_for_a_smaller_effect(group):
    expected = Expectation(with_effects(group, [3.0, 8.0, 12.0], [1.0, 0.5, 0.2])._record)
    usual, wide = (np.ptp(expected.heights(wide=each), axis=1) for each in (False, True))
    assert usual[0] < wide[0]
    np.testing.assert_allclose(usual[1:], wide[1:])


def test_a_plan_for_a_wide_region_has_its_power_in_simulated_studies():
    draw, found = simulate.Simulator(simulate.Signal([[14] * 3], 6, 14), 3, (29,) * 3), []
    noise = np.array([draw.field(seed) for seed in range(100, 300)]) - draw.mean
    for seed in range(12):
        result = nipeak.infer_peaks_array(draw.field(seed), smoothness=3)
        plan, record = (
            result.plan_replication(search="region", n_subjects=400).iloc[0],
            result._record,
        )
        inside = record.grid.to_image(maps_of(record)["volume"].region_sites(record, 0))
        z = draw.mean[inside] * (plan["n_subjects"] / 400) ** 0.5 + noise[:, inside]
        found.append(np.mean(z.max(axis=1) > plan["z_threshold"]))
    # Counting only the row's own point, it is over 0.99.
    assert 0.7 < np.mean(found) < 0.95


def test_a_negative_row_is_planned_as_its_mirror_image(subjects, group):
    negated = [support.image(-support.values(image)) for image in subjects]
    mirrored = nipeak.infer_peaks_group(negated, two_sided=True)
    assert (group.table["stat"] < 0).any()
    for search in ("coordinates", "region"):
        own, theirs = (r.plan_replication(search=search)["n_subjects"] for r in (group, mirrored))
        np.testing.assert_allclose(own, theirs, rtol=0.02)


def test_two_groups_keep_their_ratio(z_img):
    bare = nipeak.infer_peaks(z_img, smoothness=support.FWHM, n_subjects=(20, 20))
    result = with_effects(bare, [4.0], [0.5 * 10**0.5])
    plan = result.plan_replication(alpha=0.025).iloc[0]
    assert list(plan[["n_subjects_safe", "n_subjects_safe_1", "n_subjects_safe_2"]]) == [
        128,
        64,
        64,
    ]
    uneven = nipeak.infer_peaks(z_img, smoothness=support.FWHM, n_subjects=(10, 30))
    plan = with_effects(uneven, [3.0], [0.5 * 7.5**0.5]).plan_replication().iloc[0]
    small, large = plan[["n_subjects_safe_1", "n_subjects_safe_2"]]
    assert abs(3 * small - large) < 3
    assert 0.8 <= t_power(0.5 / (1 / small + 1 / large) ** 0.5, small + large - 2) < 0.82


def test_a_covariates_plan_has_its_power_in_simulated_correlations():
    rng = np.random.default_rng(0)
    age, draw = rng.standard_normal(30), simulate.Simulator(BUMP, 3, (21, 21, 21))
    maps = [support.image(draw.field(rng) + draw.mean * (own / 5 - 1), np.eye(4)) for own in age]
    result = nipeak.infer_peaks_group(
        maps, design_matrix=np.column_stack([np.ones(30), age]), contrast=[0, 1]
    )
    r = 0.4
    low = r / (1 - r**2) ** 0.5 / result._record.group.r_scale
    n = int(with_effects(result, [low + 2], [low]).plan_replication()["n_subjects_safe"][0])
    x, noise = rng.standard_normal((2, 20_000, n))
    p = stats.pearsonr(x, r * x + (1 - r**2) ** 0.5 * noise, alternative="greater", axis=1).pvalue
    assert np.mean(p < 0.05) == pytest.approx(0.8, abs=0.025)


def test_an_f_map_is_planned_by_the_noncentral_f():
    result = with_effects(nipeak.load_result(SAVED / "format-2-f"), [5.0], [2.0])
    sizes = SIZES[2:]  # the saved study has 20 subjects, and two columns
    power = stats.ncf.sf(stats.f.isf(0.05, 2, sizes - 2), 2, sizes - 2, 4 * sizes / 20)
    assert result.plan_replication()["n_subjects_safe"][0] == least(sizes, power)


def test_wider_searches_need_more_and_the_whole_masks_threshold_is_the_analysiss_own(
    group, subjects
):
    plans = [group.plan_replication(search=name) for name in ("coordinates", "region", "brain")]
    point, region, brain = (plan["n_subjects"] for plan in plans)
    distinct = group.table["distinct"]
    assert distinct.any()
    assert ((point < region) & (region < brain))[distinct].all()
    assert region[~distinct].isna().all()
    assert plans[1]["note"][~distinct].str.contains("not a distinct peak").all()

    top, n = plans[2].iloc[0], int(brain[0])
    same_search = nipeak.infer_peaks(
        group.stat_img, smoothness=group.smoothness, stat="t", dof=n - 1, height_control="fwer"
    )
    assert top["z_threshold"] == pytest.approx(same_search.threshold, abs=0.02)


def test_a_bare_map_needs_its_subjects(result, group):
    with pytest.raises(nipeak.InputError, match="Give n_subjects"):
        result.plan_replication()
    few, many = (result.plan_replication(n_subjects=n)["n_subjects"][0] for n in (100, 400))
    assert 3 < many / few < 4.1
    with pytest.raises(nipeak.InputError, match="is of 20 subjects"):
        group.plan_replication(n_subjects=30)


def test_a_clipped_top_has_only_a_safe_number():
    field = np.minimum(simulate.Simulator(BUMP, 3, (21, 21, 21)).field(0), 6.0)
    with support.quietly():
        top = nipeak.infer_peaks_array(field, smoothness=3).plan_replication(n_subjects=30).iloc[0]
    assert np.isnan(top["n_subjects"])
    assert top["n_subjects_safe"] > 5
    assert "clipped" in top["note"]


@pytest.mark.parametrize(
    "options", [{"power": 1}, {"power": 0.01}, {"power": "0.8"}, {"alpha": 0}, {"search": "roi"}]
)
def test_bad_options_are_named(group, options):
    with pytest.raises(nipeak.InputError, match=f"{next(iter(options))} must be"):
        group.plan_replication(**options)


def test_a_result_without_rows_has_an_empty_plan(subjects):
    empty = nipeak.infer_peaks_group(subjects, height_control=None, threshold=30)
    for search in ("coordinates", "region", "brain"):
        assert empty.plan_replication(search=search)["n_subjects"].empty


def test_the_figure_has_three_curves_that_pass_through_the_plan(group, tmp_path):
    n = group.plan_replication(0.9)["n_subjects"][1]
    (axes,) = group.plot_power(2, power=0.9, title="$a", output_file=tmp_path / "power.svg").axes
    curves = [line for line in axes.lines if not line.get_label().startswith("_")]
    assert len(curves) == 3
    assert f"{n:.0f} subjects" in curves[0].get_label()
    fewer, enough = np.interp([n - 1, n], *curves[0].get_data())
    assert fewer < 0.9 <= enough
    assert (tmp_path / "power.svg").stat().st_size
    with pytest.raises(nipeak.InputError, match="peak_id must be"):
        group.plot_power(0)


@pytest.mark.parametrize("name", ["format-2-t", "second-release-surface"])
def test_a_result_of_format_2_knows_its_group_by_its_design(name):
    saved = nipeak.load_result(SAVED / name)
    d = saved.table["effect_d_low"].where(saved.table["stat"] > 0, -saved.table["effect_d_high"])[0]
    expected = least(SIZES, t_power(d * SIZES**0.5, SIZES - 1))
    assert saved.plan_replication()["n_subjects_safe"][0] == expected
    assert saved.plan_replication(search="brain")["n_subjects_safe"][0] > expected


def test_the_command_plans_from_a_saved_result(group, tmp_path, capsys):
    folder, out = group.save(tmp_path / "first"), tmp_path / "plan"
    assert main(["plan-replication", str(folder), "--power", "0.9", "--out", str(out)]) == 0
    assert "power of 0.9" in capsys.readouterr().out
    written = np.genfromtxt(out / "replication_plan.tsv", delimiter="\t", names=True)
    np.testing.assert_array_equal(written["n_subjects"], group.plan_replication(0.9)["n_subjects"])
    assert (out / "replication_power.png").stat().st_size

    rough = str(SAVED / "second-release-rough")
    assert main(["plan-replication", rough, "--n-subjects", "12", "14"]) == 0
    assert "n_subjects_2" in capsys.readouterr().out
    refused = ["plan-replication", str(SAVED / "format-1-score"), "--out", str(tmp_path / "none")]
    assert main(refused) == 2
    assert "before nipeak gave corrected effects" in capsys.readouterr().err
    assert not (tmp_path / "none").exists()
