"""One path is enough for the output folders of FreeSurfer, SPM, CAT12 and the HCP."""

import h5py
import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2.cifti2_axes import ScalarAxis
from nilearn.datasets import load_fsaverage
from scipy import stats
from scipy.io import savemat

import nipeak
from nipeak._io.formats.files import recorded_file
from nipeak._options import Settings
from nipeak._studies.maps import study_from_map
from tests import support
from tests.meshes import COUNT, FWHM, STEP, noise, signal
from tests.surface_files import (
    BOTH,
    MESHES,
    SIDES,
    cifti,
    external_gifti,
    gifti,
    joined,
    mesh_arrays,
    mgh,
)

N = 16
DESIGN = np.column_stack([np.ones(N), np.arange(N) - 7.5])
MASK = np.arange(COUNT) >= 96


def read(path, smoothness=None, volume=None, stat=None, dof=None, mesh=None):
    return study_from_map(
        path, None, smoothness, stat, dof, None, volume, None, None, Settings(), mesh
    )


def fit(seed):
    """Return the estimate and t of the mean, the F of both columns, and the residuals."""
    y = noise(seed, N) + signal(7)[:, None] / 4
    beta = np.linalg.lstsq(DESIGN, y.T, rcond=None)[0]
    residuals = y - (DESIGN @ beta).T
    variance = (residuals**2).sum(axis=1) / (N - 2)
    f = ((DESIGN @ beta) ** 2).sum(axis=0) / 2 / variance
    return beta[0], beta[0] / np.sqrt(variance / N), f, residuals


FITS = {"left": fit(1), "right": fit(2)}
GAMMA, T, F, RESIDUALS = (np.concatenate(each) for each in zip(*FITS.values(), strict=True))
INSIDE = np.tile(MASK, 2)
EXACT_Z = np.sign(T) * stats.norm.isf(stats.t.sf(abs(T), N - 2))


def glmdir(root, side, suffix=".mgh"):
    short, (gamma, t, f, residuals) = side[0] + "h", FITS[side]
    folder, surf = root / f"{short}.age.glmdir", root / "subjects/bert/surf"
    mgh(folder / f"mask{suffix}", MASK)
    mgh(folder / f"eres{suffix}", residuals * MASK[:, None])
    for name, weights, own in (("mean", [[1, 0]], t**2), ("both", np.eye(2), f)):
        p, sign = stats.f.sf(own, len(weights), N - 2), np.sign(t) if name == "mean" else 1
        maps = {
            "F": own,
            "sig": -sign * np.log10(p),
            "z": sign * stats.norm.isf(p / 2),
            "gamma": gamma,
        }
        for stem, values in maps.items():
            mgh(folder / name / (stem + suffix), values * MASK)
        np.savetxt(folder / name / "C.dat", weights, "%+4.5f")
    np.savetxt(folder / "Xg.dat", DESIGN)
    surf.mkdir(parents=True, exist_ok=True)
    nib.freesurfer.write_geometry(surf / f"{short}.white", *MESHES[side])
    (folder / "dof.dat").write_text(f"{N - 2}\n")
    (folder / "fwhm.dat").write_text("8.5\n" if side == "left" else "9.5\n")
    (folder / "surface").write_text(f"bert {short}\n")
    (folder / "mri_glmfit.log").write_text(f"\ncwd /x\nSUBJECTS_DIR {root / 'subjects'}\n")
    return folder


@pytest.mark.parametrize("suffix", [".mgh", ".mgz", ".nii.gz"])
def test_two_glmfit_folders(suffix, tmp_path):
    folders = [glmdir(tmp_path, side, suffix) for side in SIDES[::-1]]
    result = nipeak.infer_peaks(folders)
    halves = [dict(zip(SIDES, np.split(v, 2), strict=True)) for v in (T, INSIDE, RESIDUALS)]
    clean = nipeak.infer_peaks(
        halves[0], halves[1], None, "t", N - 2, residuals=halves[2], mesh=MESHES
    )
    columns = ["vertex", "x", "height", "p_fwer"]
    np.testing.assert_allclose(result.table[columns], clean.table[columns], rtol=2e-3, atol=1e-6)
    assert result.table["hemisphere"].equals(clean.table["hemisphere"])
    assert (result.dof, result.sources["mesh"]) == (N - 2, "lh.white and rh.white")
    np.testing.assert_allclose(read(folders).estimate, GAMMA * INSIDE, atol=1e-6)


def test_each_map_of_a_glmfit_folder(tmp_path):
    folders = [glmdir(tmp_path, side) for side in SIDES]

    def each(name, **options):
        return read([folder / name for folder in folders], FWHM, **options)

    for name in ("mean", "mean/sig.mgh", "mean/z.mgh"):
        study = each(name)
        np.testing.assert_allclose(study.values[INSIDE], EXACT_Z[INSIDE], atol=1e-5)
        assert (study.statistic.name, study.dof, study.title) == ("z", N - 2, "mean")
        assert np.array_equal(study.mask, INSIDE)
    with pytest.warns(nipeak.NipeakWarning, match=r"given as t, but .* -log10 p"):
        assert each("mean/sig.mgh", stat="t", dof=9).values.max() == pytest.approx(EXACT_Z.max())
    assert each("mean/F.mgh").statistic.degrees == (1, N - 2)
    assert read(folders, FWHM, "both").statistic.degrees == (2, N - 2)
    for has_f in (True, False):
        for name in ("both/sig.mgh", "both/z.mgh"):
            study = each(name)
            np.testing.assert_allclose(study.values[INSIDE], F[INSIDE], rtol=1e-3, atol=1e-5)
            assert ("F.mgh" in study.provenance.sources["stat"]) == has_f
        for folder in folders:
            (folder / "both/F.mgh").unlink(missing_ok=True)
    with pytest.raises(nipeak.InputError, match="effect estimates"):
        each("mean/gamma.mgh")
    with pytest.raises(nipeak.InputError, match="thresholded or corrected"):
        read(mgh(tmp_path / "lh.cache.th13.abs.sig.masked.mgh", T[:COUNT]), mesh=MESHES)
    with pytest.raises(nipeak.InputError, match=r"2 contrast.*both; mean"):
        read(folders, volume="age")
    (folders[1] / "dof.dat").write_text("20\n")
    with pytest.raises(nipeak.InputError, match=r"differ in their df: 14.* and 20"):
        each("mean")


def test_a_sig_map_that_saturates(tmp_path):
    sig = -np.sign(BOTH) * np.log10(2 * stats.norm.sf(abs(BOTH)))
    sig[sig.argmax()] = 1e11
    with pytest.warns(nipeak.NipeakWarning, match="infinite"):
        study = read(mgh(tmp_path / "rh.age.sig.mgh", sig[COUNT:]), FWHM, mesh=MESHES)
    assert study.values.max() == pytest.approx(np.sort(BOTH)[-2], rel=1e-4)


def test_fwhm_dat_and_the_mesh_of_a_glmfit_folder(tmp_path, monkeypatch):
    folders = [glmdir(tmp_path, side) for side in SIDES]
    for folder in folders:
        (folder / "eres.mgh").unlink()
    assert read(folders[1]).smoothness.fwhm[0] == pytest.approx(9.5)
    assert read(folders).smoothness.fwhm[0] == pytest.approx(8.958, abs=1e-3)
    (tmp_path / "subjects").rename(tmp_path / "moved")
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    with pytest.raises(nipeak.InputError, match=r"'bert'.*SUBJECTS_DIR"):
        read(folders)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path / "moved"))
    assert read(folders).provenance.sources["mesh"] == "lh.white and rh.white"


def test_fwhm_dat_is_in_the_groups_millimetres(tmp_path):
    white = load_fsaverage("fsaverage5")["white_matter"].parts["left"]
    mgh(tmp_path / "slope/sig.mgh", np.sin(white.coordinates / 5).sum(axis=1))
    for name, text in (("dof.dat", "20"), ("fwhm.dat", "15"), ("surface", "fsaverage5 lh")):
        (tmp_path / name).write_text(text)
    study = read(tmp_path)
    # FreeSurfer gives this surface an area of 66,662 mm2, and its subjects' one of 84,969.
    assert study.smoothness.fwhm[0] == pytest.approx(15 * np.sqrt(66_662 / 84_969), rel=1e-3)


def test_a_glmfit_folder_of_volumes(z_img, tmp_path):
    z = support.values(z_img)
    (tmp_path / "osgm").mkdir()
    sig = -np.sign(z) * np.log10(2 * stats.norm.sf(abs(z)))
    nib.MGHImage(sig.astype("f4"), support.AFFINE).to_filename(tmp_path / "osgm/sig.mgh")
    (tmp_path / "dof.dat").write_text("30")
    (tmp_path / "fwhm.dat").write_text("9.25")
    study = read(tmp_path)
    np.testing.assert_allclose(study.values, z, atol=1e-5)
    assert (study.dof, study.smoothness.fwhm[0]) == (30, 9.25)


def save_v73(path, model):
    """Write a structure as MATLAB's -v7.3 does: text as 16-bit codes, and cells by reference."""

    def put(group, name, value):
        text = isinstance(value, str)
        data = np.array([*map(ord, value)], "u2")[:, None] if text else np.atleast_2d(value).T
        node = group.create_dataset(name, data=data)
        node.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return node.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        cells = file.create_group("#refs#")
        for name in ("xX", "xVol"):
            for key, value in model[name].items():
                put(file.require_group(f"SPM/{name}"), key, value)
        for key in model["xCon"][0]:
            refs = [[put(cells, f"{key}{i}", own[key])] for i, own in enumerate(model["xCon"])]
            file.create_dataset(f"SPM/xCon/{key}", data=refs, dtype=h5py.ref_dtype)


@pytest.mark.parametrize("kind", ["SurfaceID", "path", "structure", "v7.3"])
def test_a_cat12_folder(kind, tmp_path):
    mesh = joined(*MESHES.values())
    gifti(tmp_path / "mesh.central.gii", *mesh_arrays(mesh))
    stale = r"C:\spm12\toolbox\cat12\mesh.central.gii"
    meta = {"SurfaceID": stale} if kind == "SurfaceID" else {}
    for name, values in {"spmT_0001": T, "spmF_0002": F, "con_0001": GAMMA, "mask": 1}.items():
        external_gifti(tmp_path / f"{name}.gii", values * INSIDE, **meta)
    area = 2 * 45 * 47 * STEP**2  # the mask leaves out two rows
    volume = {"R": [2.0, 40, area / FWHM**2], "FWHM": [2.7] * 3}
    if kind != "SurfaceID":
        volume["G"] = {"vertices": mesh[0], "faces": mesh[1] + 1} if kind == "structure" else stale
    contrasts = [
        {"name": "thinner", "STAT": "T", "c": np.array([1.0, 0]), "eidf": 1.0},
        {"name": "any", "STAT": "F", "c": np.eye(2), "eidf": 2.0},
    ]
    model = {"xX": {"X": DESIGN, "erdf": N - 2.0}, "xVol": volume, "xCon": contrasts}
    if kind == "v7.3":
        save_v73(tmp_path / "SPM.mat", model)
    else:
        savemat(tmp_path / "SPM.mat", {"SPM": model})
    study = read(tmp_path)
    assert (study.statistic.name, study.dof, study.title) == ("t", N - 2, "thinner")
    assert list(study.geometry.parts) == list(SIDES)
    assert study.smoothness.fwhm[0] == pytest.approx(FWHM, rel=1e-5)
    np.testing.assert_allclose(study.estimate, GAMMA * INSIDE, atol=1e-6)
    assert "spmT_0001.dat" in [record["name"] for record in study.provenance.inputs]
    for choice in ("any", 2, "spmF_0002"):
        assert read(tmp_path, volume=choice).statistic.degrees == (2, N - 2)
    external_gifti(tmp_path / "RPV.gii", np.where(INSIDE, area / 12**2 / INSIDE.sum(), np.nan))
    assert read(tmp_path).smoothness.fwhm[0] == pytest.approx(12, rel=1e-5)
    with pytest.raises(nipeak.InputError, match="effect estimates"):
        read(tmp_path / "con_0001.gii", mesh=MESHES)
    (tmp_path / "mesh.central.gii").unlink()
    if kind == "SurfaceID":
        with pytest.raises(nipeak.InputError, match=r"mesh\.central\.gii.*not there"):
            read(tmp_path)


def test_an_spm_folder_of_volumes(z_img, tmp_path):
    for number, name in enumerate(("go", "stop"), start=1):
        img = support.image(support.values(z_img) * (3 - 2 * number))
        img.header["descrip"] = f"SPM{{T_[47.5]}} - contrast {number}: {name}"
        support.save(img, tmp_path / f"spmT_000{number}.img")
    savemat(
        tmp_path / "SPM.mat",
        {"SPM": {"xVol": {"FWHM": [3.0] * 3}, "xCon": [{"name": "go"}, {"name": "stop"}]}},
    )
    with pytest.raises(nipeak.InputError, match=r"spmT_0001 \(go\); spmT_0002 \(stop\)"):
        read(tmp_path)
    study = read(tmp_path, volume="stop")
    assert (study.title, study.dof) == ("stop", 47.5)
    np.testing.assert_allclose(study.values, -support.values(z_img))


def hcp_subject(root):
    for side in SIDES:
        name = f"100307.{side[0].upper()}.midthickness.32k_fs_LR.surf.gii"
        gifti(root / "MNINonLinear/fsaverage_LR32k" / name, *mesh_arrays(MESHES[side]))
    return root / "MNINonLinear/Results/tfMRI_MOTOR_LR/tfMRI_MOTOR_LR_hp200_s4_level1.feat"


def test_the_hcps_first_level(tmp_path):
    feat = hcp_subject(tmp_path)
    folder = feat / "GrayordinatesStats"
    maps = {"zstat1": -EXACT_Z, "zstat2": EXACT_Z, "tstat2": T, "cope2": GAMMA, "res4d": RESIDUALS}
    for name, values in maps.items():
        cifti(folder / f"{name}.dtseries.nii", values)
    (folder / "dof").write_text(f"{N - 2}\n")
    (feat / "design.con").write_text("/ContrastName1\tLH\n/ContrastName2\tRH\n/Matrix\n-1 0\n1 0\n")
    for path, choice in ((folder, "RH"), (feat, 2), (folder / "zstat2.dtseries.nii", None)):
        study = read(path, volume=choice)
        assert (study.statistic.name, study.dof, study.title) == ("z", N - 2, "RH")
        assert study.smoothness.fwhm[0] == pytest.approx(FWHM, rel=0.05)
        np.testing.assert_allclose(study.estimate, GAMMA, atol=1e-6)
    assert read(folder, FWHM, "tstat2").statistic.name == "t"
    with pytest.raises(nipeak.InputError, match=r"zstat1 \(LH\); zstat2 \(RH\)\.$"):
        read(folder)
    with pytest.raises(nipeak.InputError, match="effect estimates"):
        read(folder / "cope2.dtseries.nii")


@pytest.mark.parametrize("suffix", [".dtseries.nii", ".nii"])
def test_the_hcps_second_level(suffix, tmp_path):
    feat = hcp_subject(tmp_path)
    for number in (1, 2):
        maps = {
            "zstat1": BOTH * number,
            "tdof_t1": 500 * INSIDE,
            "mask": INSIDE,
            "res4d": RESIDUALS[:, :2],
        }
        for name, values in maps.items():
            cifti(feat / f"GrayordinatesStats/cope{number}.feat/{name}{suffix}", values)
    (feat / "Contrasts.txt").write_text("CUE\nLF\n")
    for choice in ("LF", "cope2"):
        study = read(feat / "GrayordinatesStats", FWHM, choice)
        assert (study.dof, study.title) == (500, "LF")
        np.testing.assert_array_equal(study.values, 2 * BOTH)
        assert np.array_equal(study.mask, INSIDE)


@pytest.mark.parametrize("ending", [".dscalar.nii", "hemi.func.gii"])
def test_fitlins_fixed_effects_on_a_surface(ending, tmp_path):
    def write(folder, start):
        stem = f"{folder}/sub-01/sub-01_{start}{{}}contrast-task_stat-t_statmap"
        if ending == ".dscalar.nii":
            return cifti(tmp_path / (stem.format("") + ending), BOTH, ScalarAxis(["t"]))
        halves = zip("LR", np.split(BOTH, 2), strict=True)
        return [gifti(tmp_path / (stem.format(f"hemi-{h}_") + ".func.gii"), v) for h, v in halves]

    for run in (1, 2):
        write("node-run", f"run-{run}_")
        rows = "".join(f"{i // 5 % 2}\t1\n" for i in range(50))
        (tmp_path / f"node-run/sub-01/sub-01_run-{run}_design.tsv").write_text("task\tone\n" + rows)
    assert read(write("node-subject", ""), FWHM, mesh=MESHES).dof == 96


@pytest.mark.parametrize(
    "name", ["{0}h.{2}.func.gii", "{2}.{1}.func.gii", "{2}_{1}.gii", "{0}h.{2}.mgh"]
)
def test_fsls_names_with_a_side(name, tmp_path):
    def pair(stem, values):
        write, halves = mgh if name.endswith("mgh") else gifti, np.split(values, 2)
        return [
            write(tmp_path / name.format(s, s.upper(), stem), v)
            for s, v in zip("lr", halves, strict=True)
        ]

    pair("tdof_t1", np.full(2 * COUNT, 14.0))
    with pytest.raises(nipeak.InputError, match="effect estimates"):
        read(pair("cope1", GAMMA), mesh=MESHES)
    study = read(pair("tstat1", T), FWHM, mesh=MESHES)
    assert (study.statistic.name, study.dof) == ("t", 14)
    np.testing.assert_allclose(study.estimate, GAMMA, atol=1e-6)


def test_the_hcps_copies_for_viewing(tmp_path):
    name = "100307_tfMRI_MOTOR_level2_{}_LH_hp200_s2.dscalar.nii"
    z, cope = (
        cifti(tmp_path / name.format(kind), BOTH, ScalarAxis(["a"])) for kind in ("zstat", "cope")
    )
    assert read(z, FWHM, mesh=MESHES).statistic.name == "z"
    with pytest.raises(nipeak.InputError, match="effect estimates"):
        read(cope, mesh=MESHES)


def test_a_folder_of_no_package(tmp_path):
    with pytest.raises(nipeak.InputError, match="is a folder, but not one of"):
        read(tmp_path)


def test_a_recorded_path_that_cannot_be_tried_gives_way_to_the_folders_own_file(tmp_path):
    (tmp_path / "mesh.gii").touch()
    assert recorded_file(f"/{'x' * 300}/mesh.gii", tmp_path) == tmp_path / "mesh.gii"
