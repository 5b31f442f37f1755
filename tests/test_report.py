"""What the report says, and which brain it draws."""

import html
import re

import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_mni152_brain_mask
from scipy.io import savemat

import nipeak
from nipeak import simulate
from nipeak._views.report import page as templates
from tests.support import AFFINE, FWHM, MASK, image, quietly, save, values


def words(page):
    text = re.sub(r"<(script|style)>.*?</\1>|<[^>]*>", " ", str(page), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


@pytest.fixture(scope="module")
def brain():
    signal = simulate.Signal([[-38, -22, 50]], 9, 20)
    return simulate.Simulator(signal, 14, load_mni152_brain_mask(resolution=5)).z_img(0)


def test_report_says_what_was_done(z_img, tmp_path):
    with pytest.warns(nipeak.NipeakWarning):
        result = nipeak.infer_peaks(save(z_img, tmp_path / "<b>map & co.nii"))
    text = words(result.generate_report())
    assert "not corrected for a search volume" in text[:600]
    for expected in (
        "<b>map & co.nii",
        "estimated from the map alone",
        f"{result.peaks[0].voxel_stat:.2f}",
        result.results_text(),
        *result.methods_text().splitlines(),
    ):
        assert expected in text


def test_checks_name_an_outlying_subject(subjects, tmp_path):
    scales = [6 if number == 7 else 1 for number in range(len(subjects))]
    paths = [
        save(image(values(img) * scale), tmp_path / f"sub-{number}.nii")
        for number, (img, scale) in enumerate(zip(subjects, scales, strict=True))
    ]
    with quietly():
        text = words(nipeak.infer_peaks_group(paths).generate_report())
    assert re.search(r"Outlying 8: \S*sub-7.nii\S* [\d.]+% 0 yes", text)
    for expected in ("20 rows and 1 column", "local FWHM", f"{MASK.sum():,} voxels"):
        assert expected in text


@pytest.mark.parametrize(
    ("code", "scale", "shift", "on_mni"),
    [
        ("mni", 1, 0, True),
        ("aligned", 1, 0, True),
        ("scanner", 1, 0, False),
        ("aligned", 1, 25, False),
        ("mni", 0.4, 0, False),  # a monkey's template
    ],
)
def test_only_a_map_in_mni_space_is_drawn_on_it(brain, code, scale, shift, on_mni):
    affine = np.diag([scale, scale, scale, 1]) @ brain.affine + np.eye(4, k=3) * shift
    img = nib.Nifti1Image(values(brain), affine)
    img.set_sform(affine, code)
    result = nipeak.infer_peaks(img, None, 14 * scale, "z")
    assert ("MNI152 template" in words(result.view())) == on_mni
    display = result.plot_glass_brain(display_mode="z")
    assert bool(display.axes["z"].ax.patches) == on_mni  # Nilearn's outline of the brain


def test_a_mouses_sizes_are_not_rounded_away(z_img):
    small = image(values(z_img), np.diag([1 / 30, 1 / 30, 1 / 30, 1]) @ AFFINE)
    result = nipeak.infer_peaks(small, None, FWHM / 30, "z")
    top, text = result.peaks[0], words(result.generate_report())
    assert "MNI152" not in text
    for size in (top.region_volume_mm3, top.cluster_size_mm3):
        assert f" {size:#.2g} " in text
    assert f" {top.x:.2f} " in text


def test_notebook_and_browser_views(result, monkeypatch, tmp_path):
    report, opened = result.generate_report(bg_img=image(MASK * 50.0)), []
    assert report._repr_html_().startswith("<iframe srcdoc=")
    assert report._repr_html_().count("<") == 2
    monkeypatch.setattr("webbrowser.open", opened.append)
    report.open_in_browser(tmp_path / "a #1.html")
    assert opened == [(tmp_path / "a #1.html").as_uri()]
    assert (tmp_path / "a #1.html").read_text(encoding="utf-8") == str(report)


def test_a_background_from_another_space_is_refused(result):
    with pytest.raises(nipeak.InputError, match="in the map's space"):
        result.view(bg_img=image(MASK * 50.0, AFFINE + np.eye(4, k=3) * 400))


def test_an_arrays_report_has_no_brain(z_img):
    flat = nipeak.infer_peaks_array(values(z_img)[:, :, 11], MASK[:, :, 11], 3)
    assert 'id="peak-table"' in str(flat.generate_report())
    for draw in (flat.plot_glass_brain, flat.view):
        with pytest.raises(nipeak.InputError, match="3D"):
            draw()


@pytest.mark.parametrize("package", ["SPM", "FSL", "BIDS"])
def test_the_design_beside_a_map_is_shown(z_img, tmp_path, package):
    design = np.column_stack([np.arange(30.0), np.ones(30)])
    rows = "".join(f"{a}\t{b}\n" for a, b in design)
    img = image(values(z_img))
    if package == "SPM":
        img.header["descrip"] = "SPM{T_[28.0]} - contrast 2: down"
        contrasts = [{"name": "up", "c": [1.0, 0]}, {"name": "down", "c": [-1.0, 0]}]
        model = {"xX": {"X": design, "name": np.array(["age", "mean"], object)}, "xCon": contrasts}
        savemat(file := tmp_path / "SPM.mat", {"SPM": model})
        name, expected = "spmT_0002.nii", "The contrast is age: -1."
    elif package == "FSL":
        (file := tmp_path / "design.mat").write_text("/Matrix\n" + rows)
        (tmp_path / "design.con").write_text("/Matrix\n1 0\n-1 0\n")
        name, expected = "stats/zstat2.nii", "The contrast is EV1: -1."
    else:
        (file := tmp_path / "task-a_design.tsv").write_text("age\tmean\n" + rows)
        name, expected = "task-a_contrast-b_stat-t_statmap.nii", "age mean"
    path = save(img, tmp_path / name)
    text = words(nipeak.infer_peaks(path, None, FWHM, dof=28).generate_report())
    assert "30 rows and 2 columns" in text
    assert expected in text
    file.write_text("damaged")
    assert "design" not in nipeak.infer_peaks(path, None, FWHM, dof=28)._record.checks


def test_a_real_report_is_small(real_data):
    result = nipeak.infer_peaks(real_data / "spm_tone_counting" / "spmT_0001.nii", two_sided=True)
    page = str(result.generate_report())
    assert "on the MNI152 template" in page
    assert len(page.encode()) < 8e6


@pytest.mark.parametrize("folder_exists", [True, False])
def test_a_page_is_the_same_whether_or_not_its_compiled_templates_can_be_kept(
    brain, tmp_path, monkeypatch, folder_exists
):
    folder = tmp_path if folder_exists else tmp_path / "missing"
    monkeypatch.setattr(templates, "cache_from_source", lambda _: str(folder / "page.pyc"))
    monkeypatch.setattr(templates, "_environment", templates._environment.__wrapped__)
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    with quietly():
        result = nipeak.infer_peaks(brain, smoothness=14, stat="z")
    assert str(result.view()) == str(result.view())
    assert any(tmp_path.iterdir()) == folder_exists
