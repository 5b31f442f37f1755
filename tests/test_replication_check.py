"""Judging a result by an independent study."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nipeak
from nipeak import simulate
from nipeak.cli import main
from tests import grayordinates, meshes, support

SAVED = Path(__file__).parent / "saved"
P_VALUES = ["p_replication", "p_region", "p_smaller", "p_moved"]
#: Eight bumps, each as far from the next as from the edge.
CENTERS = 9.2 + 18 * np.argwhere(np.ones((2, 2, 2)))


def bumps(seed, centers=CENTERS, heights=8.0, width=4.2, fwhm=3.0, **options):
    field = simulate.Simulator(simulate.Signal(centers, heights, width), fwhm, (37,) * 3).field(
        seed
    )
    with support.quietly():
        return nipeak.infer_peaks_array(field, smoothness=fwhm, height_control="fwer", **options)


def z_result(image, **options):
    with support.quietly():
        return nipeak.infer_peaks(image, smoothness=support.FWHM, stat="z", **options)


@pytest.fixture(scope="module")
def first(subjects):
    return nipeak.infer_peaks_group(subjects, two_sided=True, height_control="fwer")


@pytest.fixture(scope="module")
def second():
    signal = simulate.Signal(support.CENTERS, 2**0.5 * np.array([9, 8, 7.5, -8]), 12.0)
    draw = simulate.Simulator(signal, support.FWHM, support.image(support.MASK))
    return nipeak.infer_peaks_group(draw.subject_imgs(40, 1), two_sided=True)


def test_the_tests_and_the_interval_are_the_usual_ones_for_a_point_chosen_beforehand(first, second):
    check, sign = first.check_replication(second), np.sign(first.table["stat"])
    assert set(sign) == {1, -1}
    t = check["replication_stat"]
    np.testing.assert_allclose(check["p_replication"], stats.t.sf(sign * t, 39), rtol=1e-3)
    for end, chance in (("_low", 0.025), ("", 0.5), ("_high", 0.975)):
        height = check[f"replication_effect_d{end}"] * 40**0.5
        np.testing.assert_allclose(
            stats.nct.sf(t, second.effective_dof, height), chance, atol=0.005
        )
    p = check["p_replication"].to_numpy()
    np.testing.assert_allclose(check["p_replication_fdr"], stats.false_discovery_control(p))
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    np.testing.assert_allclose(
        check["p_replication_fwer"], multitest.multipletests(p, method="holm")[1]
    )


def test_a_true_replication_passes_every_test(first, second):
    check = first.check_replication(second)[first.table["distinct"]]
    assert len(check) == 4
    assert (check[["p_replication", "p_region"]] < 0.001).all(axis=None)
    assert (check[["p_smaller", "p_moved"]] > 0.05).all(axis=None)
    assert (check["note"] == "").all()


def test_another_grid_is_read_at_the_same_coordinates(result):
    affine = np.array([[-2.0, 0, 0, 38.3], [0, 2, 0, -55], [0, 0, 2.5, -13], [0, 0, 0, 1]])
    values = support.SIGNAL(support.world((40, 44, 28), affine).reshape(-1, 3)).reshape(40, 44, 28)
    other = z_result(support.image(values + 1e-3, affine), height_control=None, threshold=30)
    assert other.table.empty
    check, table = result.check_replication(other), result.table
    truth = support.SIGNAL(table[["x", "y", "z"]].to_numpy())
    np.testing.assert_allclose(check["replication_stat"], truth, atol=0.02)
    assert (check["p_moved"][table["distinct"]] == 1).all()
    assert check["p_moved"][~table["distinct"]].isna().all()
    assert check["p_smaller"].isna().all()
    assert check["note"].str.contains("sample size is unknown").all()


def test_p_smaller_allows_for_the_sizes_of_both_studies(result):
    same_z = z_result(support.image(support.simulator().mean + 1e-3))  # the truth itself
    distinct = result.table["distinct"]
    alike, larger = (
        result.check_replication(same_z, n_subjects=20, other_n_subjects=n)["p_smaller"][distinct]
        for n in (20, 2000)
    )
    assert alike.min() > 0.05 > larger.max()
    two_groups = result.check_replication(same_z, n_subjects=20, other_n_subjects=(10, 10))
    assert two_groups["p_smaller"].isna().all()
    assert two_groups["note"].str.contains("designs differ").all()


def test_true_nulls_are_seldom_rejected_and_a_move_of_one_fwhm_is_found():
    first = bumps(0)

    def rejected(*seconds):
        sizes = {"n_subjects": 25, "other_n_subjects": 25}
        checks = pd.concat(first.check_replication(second, **sizes) for second in seconds)
        return (checks[P_VALUES] < 0.05).sum() / checks[P_VALUES].count()

    assert (rejected(bumps(1), bumps(2))[["p_smaller", "p_moved"]] < 0.1).all()
    # The rate is about 0.85, and 0.6 is three standard errors below that for these 24 trials.
    moved = [bumps(3 + axis, CENTERS + 3 * np.eye(3)[axis]) for axis in range(3)]
    assert rejected(*moved)["p_moved"] > 0.6
    # Likewise 0.15 is three above 0.05, for 48.
    absent = rejected(*(bumps(seed, heights=1e-6) for seed in range(6, 12)))
    assert (absent[["p_replication", "p_region", "p_moved"]] < 0.15).all()
    assert absent["p_smaller"] > 0.8


@pytest.mark.parametrize("fwhms", [2, 4])
def test_a_far_move_is_found_too(fwhms):
    first = bumps(0, [[10, 18, 18]], 10)
    assert first.check_replication(bumps(1, [[10 + 3 * fwhms, 18, 18]], 10))["p_moved"][0] < 0.05


def test_a_peak_that_is_still_there_has_not_moved_to_a_new_and_higher_one():
    first = bumps(0, [[10, 18, 18]], 20)
    # The first region is so small that these maps' own tops often lie just outside it.
    seconds = (bumps(seed, [[10, 18, 18], [22, 18, 18]], [6, 20]) for seed in range(1, 9))
    assert sum(first.check_replication(second)["p_moved"][0] < 0.05 for second in seconds) <= 1


def test_a_peak_that_is_gone_has_not_moved_to_where_its_neighbour_went():
    first = bumps(0, [[10, 10, 18], [22, 10, 18]], [14, 10])
    moved, gone = first.check_replication(bumps(1, [[10, 16, 18]], 14))["p_moved"][:2]
    assert moved < 0.05 < gone


def test_a_peak_beside_a_higher_one_has_not_moved():
    pair = {"centers": [[15, 18, 18], [20.5, 18, 18]], "heights": [12, 30], "width": 3.0}
    first = bumps(0, **pair)
    assert first.table["distinct"].sum() == 2
    assert (first.check_replication(bumps(1, **pair))["p_moved"].dropna() > 0.05).all()


def test_a_faint_peak_is_not_taken_to_have_moved_to_its_higher_neighbour():
    centers = [[15, 18, 18], [20.5, 18, 18]]
    first, second = bumps(0, centers, [12, 60], 3.0), bumps(1, centers, [1.5, 12], 3.0)
    assert first.table["distinct"][:2].all()
    assert first.check_replication(second)["p_moved"][1] > 0.05


def test_rows_outside_the_second_mask_get_no_number(result):
    left = support.image(support.MASK & (support.world()[..., 0] < 0))
    check = result.check_replication(z_result(support.simulator().z_img(1), mask_img=left))
    outside = result.table["x"] > 0
    assert outside.any()
    assert check.loc[outside, ["replication_effect", *P_VALUES]].isna().all(axis=None)
    assert check["note"][outside].str.contains("outside the second mask").all()
    assert check["p_replication"][result.table["x"] < -3].notna().all()


def test_a_clipped_second_map_gives_only_bounds(result):
    clipped = z_result(support.image(np.minimum(support.values(support.simulator().z_img(1)), 4.5)))
    top = result.check_replication(clipped, n_subjects=20, other_n_subjects=20).iloc[0]
    assert top["p_replication"] < 0.001
    assert top["replication_effect_low"] > 2
    assert top[["replication_effect", "replication_effect_high", "p_smaller"]].isna().all()
    assert "clipped in the second map" in top["note"]


def test_rough_maps_are_read_at_a_voxel():
    first, second = (bumps(seed, fwhm=1.5) for seed in (0, 1))
    voxels = tuple(first.table[["x", "y", "z"]].to_numpy(int).T)
    expected = support.values(second.stat_img)[voxels]
    np.testing.assert_allclose(first.check_replication(second)["replication_stat"], expected)


def test_f_maps_are_judged_by_the_f_test(first):
    saved = nipeak.load_result(SAVED / "format-2-f")
    values = support.values(saved.stat_img)
    image = nib.Nifti1Image(values / 5, saved.stat_img.affine)
    with support.quietly():
        weaker = nipeak.infer_peaks(
            image, smoothness=saved.smoothness.fwhm, stat="F", dof=(2, 97), n_subjects=100
        )
    check = saved.check_replication(weaker)
    expected = stats.f.sf(check["replication_stat"], 2, 97)
    np.testing.assert_allclose(check["p_replication"], expected, rtol=1e-3)
    assert check["p_smaller"][0] < 0.05
    assert "in any direction" in saved.replication_text(weaker)
    assert (
        saved.plot_replication(weaker, max_peaks=1).axes[0].get_xlabel().startswith("Effect (sqrt")
    )
    with pytest.raises(nipeak.InputError, match="an F test of 2 rows, and the second of a t or z"):
        saved.check_replication(first)


def on_surface(values, image=meshes.both_sides):
    with support.quietly():
        return nipeak.infer_peaks(image(values), smoothness=meshes.FWHM, stat="z", n_subjects=400)


def test_surfaces_are_matched_by_vertex_and_a_missing_hemisphere_has_no_numbers():
    first, values = on_surface(meshes.z_values()), meshes.signal(10) + meshes.noise(7)
    table, check = first.table, first.check_replication(on_surface(values, meshes.one_side))
    left = table["hemisphere"] == "left"
    np.testing.assert_allclose(check["replication_stat"][left], values[table["vertex"][left]], 1e-5)
    assert check["p_replication"][~left].isna().all()
    assert (check["p_moved"][left & table["distinct"]] > 0.05).all()
    moved = on_surface(np.roll(meshes.signal(12), 6) + meshes.noise(7), meshes.one_side)
    assert (first.check_replication(moved)["p_moved"][left & table["distinct"]] < 0.05).any()

    small = on_surface(values[: 40**2], lambda own: meshes.one_side(own, meshes.flat(40)))
    with pytest.raises(nipeak.InputError, match="different triangles"):
        first.check_replication(small)


def test_a_whole_cifti_is_judged_and_planned_in_both_parts(result):
    cortex = np.append(meshes.signal() + meshes.noise(8), meshes.signal(7)[::-1] + meshes.noise(9))
    images = [
        grayordinates.z_img(),
        grayordinates.cifti(cortex, grayordinates.signal() + grayordinates.noise(10)),
    ]
    first, second = (z_result(each, mesh=meshes.hemispheres(), n_subjects=400) for each in images)
    distinct = first.table["distinct"]
    assert set(first.table["vertex"][distinct].isna()) == {True, False}
    check = first.check_replication(second)[distinct]
    assert (check["p_replication"] < 0.01).all()
    assert (check[["p_smaller", "p_moved"]] > 0.05).all(axis=None)
    region, brain = (first.plan_replication(search=s)["n_subjects"] for s in ("region", "brain"))
    assert (region < brain)[distinct].all()
    assert len(first.plot_replication(second).axes) >= 4 * distinct.sum()
    with pytest.raises(nipeak.InputError, match="different spaces"):
        first.check_replication(result)


def test_different_spaces_are_refused():
    def in_space(seed, code, shift=0):
        affine = support.AFFINE + np.outer([shift, 0, 0, 0], [0, 0, 0, 1])
        image = support.image(support.values(support.simulator().z_img(seed)), affine)
        image.set_sform(affine, code)
        image.set_qform(affine, code)
        return z_result(image)

    mni = in_space(0, "mni")
    for other in (in_space(1, "talairach"), in_space(1, "scanner"), in_space(1, "mni", 60)):
        with pytest.raises(nipeak.InputError, match="different spaces"):
            mni.check_replication(other)
    assert mni.check_replication(in_space(1, "aligned"))["p_replication"][0] < 0.001


def test_shared_subjects_are_refused_however_their_files_were_packed(first, subjects, tmp_path):
    others = support.simulator().subject_imgs(15, 5)
    packed = support.save(nib.concat_images([*others, subjects[3]]), tmp_path / "all.nii.gz")
    with pytest.raises(nipeak.InputError, match="share subjects"):
        first.check_replication(nipeak.infer_peaks_group(packed))
    with support.quietly():
        bare = nipeak.infer_peaks(first.stat_img, smoothness=9, stat="t", dof=19)
    with pytest.raises(nipeak.InputError, match="same map"):
        first.check_replication(bare)
    with pytest.raises(nipeak.InputError, match="must be the second study's PeakResult"):
        first.check_replication(first.stat_img)
    saved = nipeak.load_result(SAVED / "format-2-t")
    with pytest.raises(nipeak.InputError, match="share subjects"):
        saved.check_replication(saved)


def test_subjects_whose_headers_are_the_same_file_are_not_shared(tmp_path):
    def analyse(seed):
        maps = support.simulator().subject_imgs(8, seed)
        paths = [tmp_path / f"{seed}_{i}.img" for i in range(8)]
        for image, path in zip(maps, paths, strict=True):
            nib.Nifti1Pair(np.asarray(image.dataobj), image.affine).to_filename(path)
        with support.quietly():
            return nipeak.infer_peaks_group(paths)

    assert analyse(1).check_replication(analyse(2))["p_replication"].notna().all()


def test_a_result_of_format_1_serves_as_far_as_it_can():
    old = nipeak.load_result(SAVED / "format-1-score")
    values = support.values(old.stat_img)
    with support.quietly():
        new = nipeak.infer_peaks(
            nib.Nifti1Image(0.9 * values, old.stat_img.affine),
            smoothness=old.smoothness.fwhm,
            stat="t",
            n_subjects=20,
        )
    check = old.check_replication(new)
    np.testing.assert_allclose(check["replication_stat"], 0.9 * old.table["stat"], rtol=0.02)
    assert check[["p_smaller", "p_moved"]].isna().all(axis=None)
    assert check["note"].str.contains("no corrected effect").all()
    assert "corrected for selection" not in old.replication_text(new)
    assert len(old.plot_replication(new, max_peaks=1).axes) == 4
    assert new.check_replication(old)["p_smaller"].notna().all()


def test_the_text_has_the_tables_numbers_and_the_caveat(first, second):
    check, text = first.check_replication(second), first.replication_text(second)
    assert f"{(check['p_replication_fwer'] < 0.05).sum()} of {len(check)} peaks" in text
    assert f"d = {check['replication_effect_d'][0]:.2f}" in text
    assert f"against d = {first.table['effect_d'][0]:.2f}" in text
    assert "no evidence that the peak is in the same place" in text


def test_the_figure_has_both_effects_and_both_regions(first, second):
    effects, *views = first.plot_replication(second, max_peaks=1, title="$a").axes
    drawn = np.concatenate([np.ravel(line.get_xdata()) for line in effects.lines])
    check = first.check_replication(second)
    for value in (first.table["effect_d_low"][0], check["replication_effect_d"][0]):
        assert np.isclose(drawn, value).any()
    assert [len(axes.collections) for axes in views] == [2, 2, 2]


def test_a_first_study_without_peaks_has_nothing_to_judge(subjects, second):
    empty = nipeak.infer_peaks_group(subjects, height_control=None, threshold=30)
    assert empty.check_replication(second)["p_moved"].empty
    assert "no peak" in empty.replication_text(second)


def test_the_command_judges_saved_results_as_they_were_in_memory(first, second, tmp_path, capsys):
    folders = [str(first.save(tmp_path / "first")), str(second.save(tmp_path / "second"))]
    out = tmp_path / "check"
    assert main(["check-replication", *folders, "--out", str(out), "--max-peaks", "1"]) == 0
    assert first.replication_text(second) in capsys.readouterr().out
    written = pd.read_csv(out / "replication.tsv", sep="\t")
    np.testing.assert_allclose(written[P_VALUES], first.check_replication(second)[P_VALUES], 1e-4)
    assert {path.suffix for path in out.iterdir()} == {".tsv", ".txt", ".png"}
    assert main(["check-replication", folders[0], folders[0]]) == 2
    assert "share subjects" in capsys.readouterr().err
