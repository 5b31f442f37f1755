"""Simulated studies for the coverage benchmark. Each returns one cell's scores."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

import nipeak
from nipeak import simulate

from .common import DATA, FWHM_PER_LENGTH, generator_for, tiled_signal

#: Scores by (location, confidence level).
Scores = dict[tuple[str, float], simulate.Score]
VARIANTS = [(location, level) for location in ("score", "wald") for level in (0.9, 0.95)]
Analysis = Callable[..., nipeak.PeakResult]


def collect(
    draw: Callable[[], tuple[simulate.Signal, Analysis]],
    wanted: int,
    variants: list[tuple[str, float]] = VARIANTS,
    counts: Callable[[simulate.Score], int] = lambda found: found.summary.loc[
        "height_coverage", "n"
    ],
) -> Scores:
    """Draw replicates and analyse each in every variant, until enough peaks are found."""
    scores: Scores = {}
    found = 0
    while found < wanted:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nipeak.NipeakWarning)  # some cells are rough on purpose
            signal, analyse = draw()
            for variant in variants:
                new = simulate.score(
                    analyse(location=variant[0], confidence_level=variant[1]), signal
                )
                scores[variant] = scores[variant] + new if variant in scores else new
        found += counts(new)
    return scores


def _z_replicates(
    signal: simulate.Signal, mask: Any, fwhm: float, rng: np.random.Generator, **options: Any
) -> Any:
    simulator = simulate.Simulator(signal, fwhm, mask)

    def draw() -> tuple[simulate.Signal, Analysis]:
        field, seed = simulator.field(rng), int(rng.integers(2**32))
        return signal, partial(
            nipeak.infer_peaks_array, field, simulator.mask, fwhm, random_state=seed, **options
        )

    return draw


def _budget(wanted: int, width: Any, fwhm: float) -> float:
    """Return the voxels in a volume of about a fifth of the wanted peaks."""
    return min(1e6, wanted / 5 * (max(7, 6 * np.max(width)) * fwhm / FWHM_PER_LENGTH) ** 3)


def z_maps(height: float, width: Any, fwhm: float, wanted: int, options: dict[str, Any]) -> Scores:
    """Simulate z maps of known smoothness. `options` may hold a bump profile."""
    rng, options = generator_for("z", height, width, fwhm, options), dict(options)
    profile, variants = options.pop("profile", "gaussian"), options.pop("variants", VARIANTS)
    signal, shape = tiled_signal(
        3, height, width, fwhm, _budget(wanted, width, fwhm), rng, profile=profile
    )
    return collect(_z_replicates(signal, shape, fwhm, rng, **options), wanted, variants)


def near_edge(depth: float, height: float, width: float, wanted: int) -> Scores:
    """Put every true peak `depth` voxels from the outermost slice of a slab."""
    rng = generator_for("edge", depth, height, width)
    flat, shape = tiled_signal(2, height, width, 3.0, wanted * 40, rng)
    centers = np.column_stack([flat.peak_positions, np.full(len(flat.peak_heights), depth)])
    signal = simulate.Signal(centers, height, np.sqrt(2) * 3.0 * width)
    return collect(_z_replicates(signal, (*shape, 14), 3.0, rng), wanted)


def pairs(gap: float, second_height: float, wanted: int) -> Scores:
    """Put a second bump `gap` noise FWHMs from each one of height 6."""
    rng = generator_for("pairs", gap, second_height)
    first, shape = tiled_signal(3, 6.0, 1.8, 3.0, _budget(wanted, 1.5, 3.0), rng)
    step = 3.0 * gap / 2 * np.ones(3) / np.sqrt(3)
    centers = np.vstack([first.peak_positions - step, first.peak_positions + step])
    signal = simulate.Signal(
        centers, np.repeat([6.0, second_height], len(centers) // 2), np.sqrt(2) * 3.0
    )
    return collect(_z_replicates(signal, shape, 3.0, rng), wanted)


def _group_analysis(
    maps: list[Any], mask: Any, rng: np.random.Generator, method: str, alone: bool
) -> Analysis:
    """Analyse subject maps, fitting the model only once where its t map is enough.

    With `alone`, it has to be: nothing but the smoothness comes from the residuals.
    """
    options = {"method": method, "random_state": int(rng.integers(2**32))}
    whole = partial(nipeak.infer_peaks_group, maps, mask, **options)
    if not alone and method != "standard":  # the added noise comes from the residuals
        return whole
    fit = nipeak.infer_peaks_group(maps, mask, threshold=99.0)
    if not alone and fit.effective_dof != fit.dof:
        return whole
    return partial(
        nipeak.infer_peaks, fit.stat_img, fit.mask_img, fit.smoothness, "t", fit.dof, **options
    )


def t_maps(
    subjects: int, height: float, width: float, wanted: int, method: str = "standard"
) -> Scores:
    """Simulate one-sample studies at FWHM 3 voxels, with the smoothness estimated."""
    rng = generator_for("t", subjects, height, width, method)
    signal, shape = tiled_signal(3, height, width, 3.0, min(_budget(wanted, width, 3.0), 5e5), rng)
    simulator = simulate.Simulator(signal, 3.0, shape)

    def draw() -> tuple[simulate.Signal, Analysis]:
        return signal, _group_analysis(
            simulator.subject_imgs(subjects, rng), None, rng, method, False
        )

    return collect(draw, wanted, VARIANTS if method == "standard" else VARIANTS[::2])


def real_noise(
    resample: bool, gaussian: bool, wanted: int, method: str = "standard", alone: bool = False
) -> Scores:
    """Plant peaks of height 6 in the sign-flipped residuals of 30 real subjects.

    Flips alone leave each voxel's sum of squares fixed, so the variance estimate has
    no sampling error. With `resample`, subjects are also drawn with replacement, which
    restores it. `gaussian` puts simulated subjects in their place, as a control. The
    column ``rough`` marks true peaks in the roughest fifth of the mask; for real noise
    and the standard method, `wanted` counts those alone. With `alone`, the t map is
    analysed without its residuals: heavy tails go unseen, and added noise is Gaussian.
    """
    rng = generator_for("real", resample, gaussian, method, alone)
    paths = sorted((DATA / "reappraisal_n30").glob("con_*.img"))
    with warnings.catch_warnings(action="ignore", category=nipeak.NipeakWarning):
        fit = nipeak.infer_peaks_group(paths, location="wald")
    mask, affine = np.asarray(fit.mask_img.dataobj) > 0, fit.mask_img.affine
    local = fit.smoothness.fwhm_img().get_fdata()
    rough = local < np.quantile(local[mask], 0.2)
    typical = float(np.median(local[mask]))
    nothing = simulate.Simulator(simulate.Signal(np.empty((0, 3)), 1, 1), typical, fit.mask_img)
    images = nothing.subject_imgs(len(paths), rng) if gaussian else map(nib.load, paths)
    residuals = np.array([np.where(mask, i.get_fdata().reshape(mask.shape), 0) for i in images])
    residuals -= residuals.mean(axis=0)
    standard_error = np.sqrt((residuals**2).sum(axis=0)) / len(paths)
    places = np.argwhere(ndimage.binary_erosion(mask, iterations=2))
    marks: list[np.ndarray] = []

    def draw() -> tuple[simulate.Signal, Analysis]:
        voxels = places[rng.choice(len(places), 600)]
        world = nib.affines.apply_affine(affine, voxels + rng.uniform(-0.5, 0.5, voxels.shape))
        kept = [0]
        for i in range(1, len(world)):
            if np.linalg.norm(world[kept] - world[i], axis=1).min() > 5 * typical / FWHM_PER_LENGTH:
                kept.append(i)
        signal = simulate.Signal(world[kept], 6.0, np.sqrt(2) * typical)
        marks.append(rough[tuple(voxels[kept].T)])
        effect = simulate.Simulator(signal, typical, fit.mask_img).mean * standard_error
        sample = rng.choice(residuals, len(residuals)) if resample else residuals
        maps = [nib.Nifti1Image(effect + rng.choice([-1, 1]) * one, affine) for one in sample]
        return signal, _group_analysis(maps, fit.mask_img, rng, method, alone)

    def counts(found: simulate.Score) -> int:
        rows = found.discoveries.query("matched and height.notna()")
        everywhere = gaussian or method != "standard"
        return len(rows) if everywhere else int(marks[-1][rows["true_peak"]].sum())

    scores = collect(draw, wanted, VARIANTS if method == "standard" else VARIANTS[::2], counts)
    for found in scores.values():
        rows = found.discoveries
        rows["rough"] = [
            marks[r][p] for r, p in zip(rows["replicate"], rows["true_peak"], strict=True)
        ]
    return scores


def no_signal(subjects: int | None, fwhm: float, method: str, volumes: int) -> dict[str, float]:
    """Return the error rates at 0.05 in pure noise, in cubes nine FWHMs wide."""
    rng = generator_for("null", subjects, fwhm, method)
    simulator = simulate.Simulator(
        simulate.Signal(np.empty((0, 3)), 1, 1), fwhm, (round(9 * fwhm),) * 3
    )
    # A threshold that nothing passes leaves the candidates' p-values, and saves time.
    options: dict[str, Any] = {"method": method, "random_state": rng, "threshold": 99.0}
    counts = np.zeros(4)
    for _ in range(volumes):
        if subjects is None:
            result = nipeak.infer_peaks_array(simulator.field(rng), smoothness=fwhm, **options)
        else:
            result = nipeak.infer_peaks_group(simulator.subject_imgs(subjects, rng), **options)
        passed = result.candidates[["p_peak", "p_fdr", "p_fwer"]].to_numpy() <= 0.05
        counts += [len(passed), passed[:, 0].sum(), *passed[:, 1:].any(axis=0)]
    return {
        "candidates": counts[0],
        "pcer": counts[1] / counts[0],
        "fdr": counts[2] / volumes,
        "fwer": counts[3] / volumes,
    }
