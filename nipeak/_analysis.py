"""Run the core on a study, and lay its outcome out in world coordinates."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from . import __version__, _smoothness
from ._core.arrays import FOUR_LN_2, Floats, interior, lookup
from ._core.inference import Inference, infer
from ._core.settings import Settings
from ._core.smoothness import from_map
from ._core.student import student
from ._errors import InputError
from ._grid import Grid
from ._io.atlas import Atlas
from ._record import Record
from ._regions import Ellipsoid
from ._studies.study import Study

_ROUGHEST_VOXELS = 2.0
_FEWEST_DOF = 14
_FEWEST_DOF_TO_SPLIT = 80


def analyse(study: Study, settings: Settings) -> Record:
    """Detect and bound the peaks of `study`."""
    grid, provenance = Grid(study.affine, study.mask), study.provenance
    z = np.where(grid.mask, grid.to_core(study.values), 0.0)
    law = None if study.dof is None else student(study.dof)
    to_stat: Callable[[Any], Floats] = np.asarray
    if law is not None and study.stat == "t":
        z[grid.mask], to_stat = law.to_z(z[grid.mask]), law.to_t
    if np.ptp(z[grid.mask]) == 0 and study.smoothness is None:
        raise InputError(
            "The map is constant in the mask, so it has no smoothness or peaks. Check the input."
        )
    roi = None if study.roi is None else grid.to_core(study.roi) & grid.mask
    if roi is not None and not roi.any():
        raise InputError(
            "The region of interest lies outside the mask. Check that they are in the same space."
        )

    given = study.smoothness
    if given is None:
        given = _smoothness.from_core(from_map(z, grid.mask), grid)
        provenance.sources["smoothness"] = "estimated from the map alone"
        provenance.cautions.warn(
            "The smoothness was estimated from the map alone. Signal makes that estimate too "
            "rough, so regions tend to be too large and corrected heights too low. Give the "
            "residuals or the FWHM."
        )
    provenance.sources.setdefault("smoothness", "argument")
    smoothness, gradient_covariance = _smoothness.to_core(given, grid)
    _check_assumptions(study, grid, gradient_covariance, settings)
    if settings.method != "standard":
        provenance.sources.setdefault("added noise", "a Gaussian kernel of the given smoothness")
    if roi is not None:
        provenance.sources["search region"] = (
            f"argument ({np.count_nonzero(roi):,} voxels of the mask)"
        )

    noise = None if study.noise is None else grid.to_core(study.noise)
    outcome = infer(
        z, grid.mask, gradient_covariance, settings, dof=study.dof, roi=roi, noise=noise
    )
    table, candidates, order = _tabulate(outcome, grid, to_stat)
    if study.cohens_d_scale is not None:
        for end in ("", "_low", "_high"):
            table.insert(
                len(table.columns) - 1,
                f"cohens_d{end}",
                table[f"height{end}"] * study.cohens_d_scale,
            )
    return Record(
        table=table,
        candidates=candidates,
        locations=[outcome.locations[row] for row in order],
        grid=grid,
        values=np.where(study.mask, study.values, 0).astype(np.float32),
        smoothness=smoothness,
        settings=settings,
        threshold=outcome.threshold,
        stat_threshold=float(to_stat(outcome.threshold)),
        stat=study.stat,
        dof=study.dof,
        title=study.title,
        sources=provenance.sources,
        inputs=provenance.inputs,
        warnings=list(provenance.cautions),
        versions=dict(versions()),
    )


@cache
def versions() -> dict[str, str]:
    """Return the versions of nipeak and the packages that its numbers depend on."""
    return {
        "nipeak": __version__,
        **{name: version(name) for name in ("numpy", "scipy", "pandas", "nibabel", "nilearn")},
    }


def _check_assumptions(
    study: Study, grid: Grid, gradient_covariance: Floats, settings: Settings
) -> None:
    warn, d = study.provenance.cautions.warn, grid.ndim
    roughness = np.einsum("...ii->...i", gradient_covariance).reshape(-1, d).mean(axis=0)
    widths = np.sqrt(FOUR_LN_2 / roughness)
    if widths.min() < 0.5 or widths.max() > 1e3:
        raise InputError(
            f"The noise's FWHM comes to {np.array2string(widths, precision=2)} voxels, which no "
            "usable map has. Give the width in mm, and Lambda per mm squared."
        )
    if widths.min() < _ROUGHEST_VOXELS - 1e-6:
        warn(
            f"The noise is rough: its FWHM is {widths.min():.2f} voxels on one axis. Below about "
            "2 voxels the field between voxels is poorly known, and the coverage of regions and "
            "intervals falls below the stated level. Smooth the data more before fitting the "
            "model."
        )
    if study.dof is not None and study.dof < _FEWEST_DOF:
        warn(
            f"There are only {study.dof:g} degrees of freedom. Error rates and coverage have been "
            f"checked from {_FEWEST_DOF} up, and may be worse than stated here."
        )
    if settings.method == "split" and study.dof is not None and study.dof < _FEWEST_DOF_TO_SPLIT:
        warn(
            f"Splitting a t map is an approximation. With {study.dof:g} degrees of freedom, the "
            "height intervals of strong peaks cover less often than stated. Use method='carve'."
        )
    if d < grid.world_ndim:
        warn(
            f"The mask is a single slice or line, so it is analysed in {d}D. Regions bound the "
            "location within it, not across it."
        )


def _tabulate(
    outcome: Inference, grid: Grid, to_stat: Callable[[Any], Floats]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return the discoveries, the candidates, and the core's row behind each discovery."""
    found, null = outcome.candidates, outcome.null
    tests = {
        "p_peak": np.exp(null.log_p_peak(found.height)),
        "p_fdr": null.p_fdr(found.height),
        "p_fwer": null.p_fwer(found.height),
    }
    selection_z = found.sign * found.height
    where = _coordinates(outcome.position, grid)
    order = _strongest_first(outcome.z, where, outcome.cluster_voxels)
    rim = grid.mask & ~interior(grid.mask)
    axes = np.full((len(order), 3), np.nan)
    for row, location in enumerate(outcome.locations):
        axes[row, : grid.ndim] = Ellipsoid(location.ellipsoid, grid).semi_axes
    columns = {
        **where,
        "stat": to_stat(outcome.z),
        "z_score": outcome.z,
        "voxel_stat": to_stat(outcome.voxel_z),
        **{name: p[outcome.selected] for name, p in tests.items()},
        "height": outcome.limits[1],
        "height_low": outcome.limits[0],
        "height_high": outcome.limits[2],
        "region_volume_mm3": grid.voxel_volume
        * np.array([place.volume for place in outcome.locations]),
        **{f"semi_axis_{k + 1}_mm": axes[:, k] for k in range(3)},
        "region_at_edge": np.array(
            [lookup(rim, place.sample()).any() for place in outcome.locations], bool
        ),
        "cluster_size_mm3": grid.voxel_volume * outcome.cluster_voxels,
        "selection_z": selection_z[outcome.selected],
    }
    ids = np.arange(1, len(order) + 1)
    table = pd.DataFrame(
        {
            "peak_id": ids,
            "cluster_id": pd.factorize(outcome.cluster[order])[0].astype(np.int64) + 1,
            **{name: values[order] for name, values in columns.items()},
            "flags": pd.Series(outcome.flags[order], dtype=str),
        }
    )

    peak_id = np.zeros(len(found), np.int64)
    peak_id[outcome.selected[order]] = ids
    where = _coordinates(found.position, grid)
    candidates = pd.DataFrame(
        {
            **where,
            "stat": to_stat(selection_z),
            "z_score": selection_z,
            **tests,
            "discovered": peak_id > 0,
            "peak_id": peak_id,
            "flags": pd.Series(found.flag, dtype=str),
        }
    )
    return (
        table,
        candidates.iloc[_strongest_first(selection_z, where, -peak_id)].reset_index(drop=True),
        order,
    )


def _coordinates(position: Floats, grid: Grid) -> dict[str, Floats]:
    world = np.full((len(position), 3), np.nan)
    world[:, : grid.world_ndim] = grid.to_world(position)
    return dict(zip("xyz", world.T, strict=True))


def _strongest_first(z: Floats, where: dict[str, Floats], size: np.ndarray) -> np.ndarray:
    return np.lexsort((where["z"], where["y"], where["x"], -size, -np.abs(z)))


def label(record: Record, atlas: Atlas) -> Record:
    """Add the structure at each peak, and those that its region reaches."""
    if record.grid.world_ndim != 3:
        raise InputError("An atlas can only label a 3D result. Leave it out.")
    table = record.table.drop(columns=["label", "region_labels"], errors="ignore")
    shares = [atlas.shares(record.region_points(row)) for row in range(len(table))]
    at_peak = [next(iter(atlas.shares(point[None]))) for point in record.peak_points()]
    reached = [
        "; ".join(f"{name} ({_percent(share)})" for name, share in row.items()) for row in shares
    ]
    table.insert(len(table.columns) - 1, "label", pd.Series(at_peak, dtype=str))
    table.insert(len(table.columns) - 1, "region_labels", pd.Series(reached, dtype=str))
    if not atlas.values(record.grid.to_world(np.argwhere(record.grid.mask) * 1.0)).any():
        raise InputError(
            f"The {atlas.image.label} labels no voxel of the mask. Give one in the map's space."
        )
    inputs = [item for item in record.inputs if item["role"] != "atlas"] + atlas.image.checksums()
    sources = {**record.sources, "atlas": atlas.image.name}
    return replace(record, table=table, shares=shares, inputs=inputs, sources=sources)


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"
