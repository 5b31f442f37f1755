"""Maps and masks that were resampled or saved again, and ordinary ones that must be left alone."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import nipeak
from nipeak._errors import Cautions
from nipeak._io.checks.background import has_data
from nipeak._io.checks.plausibility import (
    check_not_interpolated_blobs,
    check_statistic,
    repeats_voxels,
)
from tests.support import (
    AFFINE,
    CENTERS,
    FWHM,
    MASK,
    SIGNAL,
    assert_same_peaks,
    image,
    save,
    simulator,
    values,
    world,
)

FINER = AFFINE @ np.diag([2 / 3, 2 / 3, 2 / 3, 1])
XYZ = ["x", "y", "z"]


def finer(data, order):
    """Resample from 3 mm to 2 mm."""
    shape = [n * 3 // 2 for n in data.shape]
    resampled = ndimage.affine_transform(
        data * 1.0, np.eye(3) * 2 / 3, 0, shape, order=order, mode="nearest"
    )
    return image(resampled.astype(np.float32), FINER)


def infer(img, mask=None, **options):
    return nipeak.infer_peaks(
        img, mask, **{"smoothness": FWHM, "stat": "z", "location": "wald", **options}
    )


def volume_ratio(result):
    return values(result.mask_img).sum() * 8 / (27 * MASK.sum())


def assert_finds_the_three(found, result, tolerance):
    first, second = (r.table.query("stat > 5").sort_values("x") for r in (found, result))
    np.testing.assert_allclose(first[XYZ], second[XYZ], atol=tolerance)
    np.testing.assert_allclose(first["height"], second["height"], rtol=0.03)


@pytest.mark.parametrize("level", [-8.2095, 8.2095, 0.5, 1e-4])
@pytest.mark.parametrize("mask", [None, MASK, np.ones_like(MASK)])
def test_a_constant_background_changes_nothing(z_img, result, level, mask):
    found = infer(
        image(np.where(MASK, values(z_img), level)),
        None if mask is None else image(mask),
        location="score",
    )
    np.testing.assert_array_equal(values(found.mask_img), MASK)
    assert_same_peaks(found, result)


def test_the_offset_of_scaled_integers_is_background(z_img, subjects, tmp_path):
    def scaled(img, name):
        stored = image(values(img))
        stored.set_data_dtype(np.int16)
        return save(stored, tmp_path / f"{name}.nii")

    assert nib.load(scaled(z_img, "z")).get_fdata()[0, 0, 0] != 0
    assert values(infer(tmp_path / "z.nii").mask_img).sum() == pytest.approx(MASK.sum(), abs=2)
    group = nipeak.infer_peaks_group(
        [scaled(s, i) for i, s in enumerate(subjects)], location="wald"
    )
    assert values(group.mask_img).sum() == pytest.approx(MASK.sum(), abs=10)
    np.testing.assert_allclose(group.smoothness.fwhm, FWHM, rtol=0.04)


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("boxed", [False, True])
def test_interpolation_dust_is_background(z_img, result, order, boxed):
    img = finer(values(z_img), order)
    mask = image(np.ones(img.shape), FINER) if boxed else None
    found = infer(img, mask)
    assert volume_ratio(found) == pytest.approx(1, abs=0.15)
    assert_finds_the_three(found, result, 0.3)
    with pytest.warns(nipeak.NipeakWarning, match="map alone"):
        after, before = infer(img, mask, smoothness=None), infer(z_img, smoothness=None)
    np.testing.assert_allclose(after.smoothness.fwhm, before.smoothness.fwhm, rtol=0.15)


@pytest.mark.parametrize("order", [1, 3])
def test_an_interpolated_constant_background_makes_no_peaks(z_img, order):
    with pytest.warns(nipeak.NipeakWarning, match="background of about -8.2"):
        found = infer(
            finer(np.where(MASK, values(z_img), -8.2), order), two_sided=True, height_control="fwer"
        )
    distances = np.linalg.norm(found.table[XYZ].to_numpy()[:, None] - CENTERS, axis=2)
    assert sorted(distances.argmin(axis=1)) == [0, 1, 2, 3]
    assert distances.min(axis=1).max() < 4


@pytest.mark.parametrize("size", [1e-20, 1e-7])
def test_rounding_error_around_the_brain_costs_no_voxel(z_img, subjects, size):
    rng = np.random.default_rng(0)
    z, *maps = (
        image(np.where(MASK, values(each), size * rng.standard_normal(MASK.shape)))
        for each in (z_img, *subjects)
    )
    for found in (infer(z), nipeak.infer_peaks_group(maps, image(MASK), location="wald")):
        np.testing.assert_array_equal(values(found.mask_img), MASK)


def test_dust_in_subject_maps_and_residuals(subjects):
    maps = [finer(values(subject), 3) for subject in subjects]
    group = nipeak.infer_peaks_group(maps, location="wald")
    assert volume_ratio(group) == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(group.smoothness.fwhm, FWHM, rtol=0.06)
    data = np.stack([values(m) for m in maps], axis=-1)
    residuals = image(data - data.mean(axis=-1, keepdims=True) + 1e-3, FINER)
    np.testing.assert_allclose(nipeak.estimate_smoothness(residuals).fwhm, FWHM, rtol=0.08)


def test_nearest_neighbour_upsampling_is_undone(z_img, result, subjects):
    with pytest.warns(nipeak.NipeakWarning, match="nearest neighbour. The original voxels"):
        found = infer(finer(values(z_img), 0))
    assert_finds_the_three(found, result, 0.3)
    with pytest.warns(nipeak.NipeakWarning, match="nearest neighbour"):
        group = nipeak.infer_peaks_group([finer(values(s), 0) for s in subjects], location="wald")
    np.testing.assert_allclose(group.smoothness.fwhm, FWHM, rtol=0.05)


def test_oblique_nearest_neighbour_warns(z_img):
    turned = ndimage.rotate(values(finer(values(z_img), 0)), 20, reshape=False, order=0)
    turned = ndimage.rotate(turned, 20, axes=(1, 2), reshape=False, order=0)
    with pytest.warns(nipeak.NipeakWarning, match="splits one peak into many"):
        infer(image(turned, FINER))


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("kept", [lambda z: z > 3.1, lambda z: z > 2.3, lambda z: np.abs(z) > 2.6])
def test_a_thresholded_map_is_refused_after_interpolation(z_img, order, kept):
    with pytest.raises(nipeak.InputError, match="thresholded"):
        infer(finer(values(z_img) * kept(values(z_img)), order))


@pytest.mark.parametrize("order", [1, 3])
def test_crowded_blobs_of_both_signs_warn_after_interpolation(order):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(MASK.shape), 0.9)
    z = 1.5 * noise / noise.std() * MASK
    with pytest.warns(nipeak.NipeakWarning):
        found = infer(finer(z * (np.abs(z) > 2.3), order), threshold=20.0)
    assert "seems to have been thresholded" in found.warnings[0]
    assert not infer(finer(z, order), threshold=20.0).warnings


@pytest.mark.parametrize("step", [0.1, 0.25])
def test_a_rounded_map_keeps_its_zeros_but_not_its_background(z_img, step):
    found = has_data(np.round(values(z_img) / step) * step, standardized=True)
    assert np.count_nonzero(found & ~MASK) < 0.01 * MASK.sum()
    assert np.count_nonzero(MASK & ~found) < 0.01 * MASK.sum()


def test_a_wide_clipped_top_is_not_background(z_img):
    ramp = np.minimum(values(z_img) + 0.5 * (world()[..., 0] + 20), 8.2) * MASK
    np.testing.assert_array_equal(has_data(ramp, standardized=True), MASK)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("count", [1, 2, 40])
def test_an_infinite_top_is_one_flagged_row(z_img, sign, count):
    data = sign * (
        values(z_img) + simulator().mean * (np.linalg.norm(world() - CENTERS[0], axis=-1) < 25)
    )
    data[sign * data >= np.sort(sign * data, axis=None)[-count]] = sign * np.inf
    with pytest.warns(nipeak.NipeakWarning, match=f"infinite at {count} voxel"):
        table = infer(image(data), two_sided=True).table
    near = table[np.linalg.norm(table[XYZ] - CENTERS[0], axis=1) < 10]
    assert list(near["flags"]) == ["plateau"]
    assert near["height"].isna().all()
    assert np.sign(near["stat"].item()) == sign


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("full", [1, 255])
def test_an_interpolated_sphere_keeps_its_size(z_img, order, full):
    sphere = np.linalg.norm(world() - CENTERS[0], axis=-1) < 12
    with pytest.warns(nipeak.NipeakWarning, match="not binary"):
        found = infer(finer(values(z_img), 3), roi_img=finer(full * sphere, order))
    voxels = int(found.sources["search region"].split("(")[1].split()[0].replace(",", ""))
    assert voxels * 8 == pytest.approx(sphere.sum() * 27, rel=0.1)
    assert len(found.table) == 1


def test_masks_of_other_values_are_their_non_zero_voxels(z_img):
    rng = np.random.default_rng(0)
    for filling in (
        rng.uniform(0.01, 1, MASK.shape),
        rng.integers(1, 90, MASK.shape) * 1.0,
        values(z_img),
    ):
        np.testing.assert_array_equal(values(infer(z_img, image(filling * MASK)).mask_img), MASK)


@pytest.mark.parametrize("width", [1.5, 3, 6, 10])
def test_ordinary_maps_raise_no_alarm(width):
    rng, (x, _, z) = np.random.default_rng(0), np.moveaxis(world(), -1, 0)
    ribbon = MASK & ~ndimage.binary_erosion(MASK, iterations=3)
    for mask in (MASK, np.ones_like(MASK), ribbon, MASK & (np.abs(z - 21) < 7), MASK & (x > 0)):
        for strength in (0, 1, 5):
            noise = ndimage.gaussian_filter(
                rng.standard_normal(MASK.shape), width / 2.355, mode="wrap"
            )
            data = (noise / noise.std() + strength * simulator().mean) * mask
            np.testing.assert_array_equal(has_data(data, standardized=True), mask)
            np.testing.assert_array_equal(has_data(data), mask)
            check_statistic(data, mask, blank := np.count_nonzero(~mask), "map")
            check_not_interpolated_blobs(data, mask, blank, "map", Cautions())
            assert not repeats_voxels(data, mask)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mask", [MASK, True])
def test_a_phantoms_tails_are_not_background(dtype, mask):
    data = (SIGNAL(world().reshape(-1, 3)).reshape(MASK.shape) * mask).astype(dtype)
    np.testing.assert_array_equal(values(infer(image(data)).mask_img), data != 0)
