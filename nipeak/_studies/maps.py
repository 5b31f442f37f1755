"""A study from a statistic map, its header and the files beside it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.arrays import Bools, Floats
from .._errors import InputError
from .._io.checks.plausibility import check_f_map, lacks_low_values
from .._io.checks.repairs import Blocks, find_blocks
from .._io.formats.files import reading
from .._io.maps.base import Files, ImageLike, Map, SeriesLike
from .._io.maps.meshes import MeshLike
from .._io.maps.opening import open_map
from .._io.packages.base import CHI2, LOG_P_OF_F, Z_OF_F, Found, found_with_map
from .._io.packages.discovery import Discovery
from .._io.packages.folders import map_in_folder, mesh_found_with
from .._options import Settings, check_choice
from .._statistic import F, Statistic, T, Z
from .conversions import F_KINDS, converted, kind_of_map, note_kind
from .estimates import read_estimate
from .known_group import Sizes, check_n_subjects, dof_of_sizes, use_group
from .residuals import Residuals, dof_of, needs_residuals, use_residuals
from .study import (
    DofLike,
    Provenance,
    SmoothnessLike,
    Study,
    check_dof,
    check_f_dof,
    is_pair,
)


def study_from_map(
    stat_img: ImageLike,
    mask_img: ImageLike | None,
    smoothness: SmoothnessLike | None,
    stat: str | None,
    dof: DofLike | None,
    residuals: SeriesLike | None,
    volume: int | str | None,
    effect_img: ImageLike | None,
    roi_img: ImageLike | None,
    settings: Settings,
    mesh: MeshLike = None,
    n_subjects: int | Sequence[int] | None = None,
) -> Study:
    """Take each value from its argument, else the header, else the files beside the map."""
    check_choice("stat", stat, ("z", "t", "F", "chi2", None))
    sizes = check_n_subjects(n_subjects)
    stat_img, volume = map_in_folder(stat_img, volume)
    mesh = mesh_found_with(stat_img) if mesh is None else mesh
    opened = open_map(stat_img, "statistic map", mesh, [residuals, effect_img])
    found, provenance = Discovery(opened, volume), Provenance()
    image, said = found.image, found.agreed(lambda package: package.stat(), "statistic")
    kind = kind_of_map(image.label, stat, dof, said)
    values = image.read()
    provenance.inputs += image.checksums()
    provenance.note_reference(image)
    if found.why_chosen:
        provenance.sources["volume"] = found.why_chosen
    f_test = _f_test(kind, dof, found, provenance) if kind and kind in F_KINDS else None

    halves_p = bool(found.first(lambda package: package.halves_p or None))
    original = _original_f(found, provenance) if kind in (Z_OF_F, LOG_P_OF_F) else None
    values, note = original or converted(values, kind, f_test, halves_p=halves_p) or (values, "")
    holds_f = f_test is not None and (kind == "F" or bool(note))
    values, mask = _mask(values, mask_img, found, provenance, signed=not holds_f)
    if blocks := find_blocks(values, mask, image.label, provenance.cautions):
        values = blocks.smooth(values, mask)
    note_kind(image.label, kind, stat, said, provenance)
    if f_test and not holds_f:
        z, rows = np.where(mask, values, 0), f_test.numerator_dof
        if doubt := found.first(lambda package: package.conversion_doubt(z, rows)):
            provenance.cautions.warn(doubt)
        values, note = f_test.law().from_exact_z(z), "converted back from z"
    provenance.sources["stat"] += f"; {note}" if note else ""
    # If the user overruled what the package says the map is, the package's df are not used either.
    trusted = found if said is None or said.value == kind else None
    statistic = f_test or _z_or_t(image, kind, dof, sizes, trusted, provenance)

    title = _note_names(found, provenance)
    study = Study(values, image.geometry, mask, statistic, smoothness, provenance, title)
    if roi_img is not None:
        study.roi = provenance.read_mask(roi_img, "region of interest", image)
    _read_residuals(study, residuals, found, blocks, settings, dof_given=dof is not None)
    if study.smoothness is None and (own := found.first(lambda package: package.smoothness())):
        study.smoothness, provenance.sources["smoothness"] = own.value, own.source
    read_estimate(study, effect_img, found, blocks)
    design = None  # it adds only effect sizes, so a damaged one stops nothing
    with suppress(InputError), reading("the design", ""):
        if design := found.first(lambda package: package.design()):
            provenance.note_design(design.values, design.columns, design.contrast)
    use_group(study, sizes, design)
    return study


def _original_f(found: Discovery, provenance: Provenance) -> tuple[Floats, str] | None:
    """Return the F map that lies beside its conversion, since a conversion may not be exact."""
    with suppress(InputError):
        if files := found.first(lambda package: package.original()):
            original = found.image.open_alike(files, "F map")
            if original.on_grid_of(found.image):
                values = original.read()
                provenance.inputs += original.checksums()
                return values, f"the values are those of {original.name}, beside it"
    return None


def _note_names(found: Discovery, provenance: Provenance) -> str:
    """Note the names of the contrast and the template, and return the study's title."""
    facts, path = provenance.facts, found.image.path
    with suppress(InputError):  # a damaged file only costs the name
        facts.contrast_name = found.first(lambda package: package.contrast_name())
    facts.template = found.first(lambda package: package.template()) or facts.template
    return facts.contrast_name or (path.name if path else "")


def _mask(
    values: Floats, mask_img: Any, found: Discovery, provenance: Provenance, *, signed: bool
) -> tuple[Floats, Bools]:
    """Return the map with its infinite tops clipped, and its sites with data."""
    image, source = found.image, "argument"
    if mask_img is None:
        mask_img = found.first(lambda package: package.mask())
        source = (
            found_with_map(mask_img) if mask_img else f"the map's finite, non-zero {image.sites}"
        )
    within = None if mask_img is None else provenance.read_mask(mask_img, "mask", image)
    values, data = image.find_data(values, within, provenance.cautions, signed=signed)
    if within is not None and not data.any() and image.has_data(values).any():
        raise InputError(
            f"The mask misses the {image.label}: none of its {image.sites} hold data. "
            "Check that the two are in the same space."
        )
    left_out = values[~data if within is None else within & ~data]
    if signed:
        image.check_signed(values, data, left_out.size, provenance.cautions)
    else:
        check_f_map(values, data, left_out.size, image.label)
    if lacks_low_values(values[data], left_out.size, signed=signed):
        provenance.cautions.warn(
            f"The {image.label} has no value below {np.abs(values[data]).min():.3g}. It was taken "
            "for a model fitted in a small region that is active throughout; give that region as "
            "mask_img (--mask) to say so. If it was thresholded, these results mean nothing."
        )
    background = left_out[np.isfinite(left_out) & (left_out != 0)]
    image.check_background(background, data, provenance.cautions)
    if within is not None and left_out.size:
        source += f", less {left_out.size:,} of its {image.sites} without data"
    if within is None and background.size:
        source += f", less {background.size:,} of background"
    provenance.sources["mask"] = source
    return values, data


def _z_or_t(
    image: Map,
    kind: str | None,
    dof: DofLike | None,
    sizes: Sizes,
    found: Discovery | None,
    provenance: Provenance,
) -> Statistic:
    said: Found[Any] | None = Found(dof, "argument")
    if dof is None:
        said = (found and found.agreed(lambda package: package.dof(), "df")) or dof_of_sizes(sizes)
    statistic = T if kind == "t" else Z
    if said:
        provenance.sources["dof"] = said.source
        return statistic(check_dof(said.value, said.source))
    if statistic is T:
        raise InputError(
            f"The {image.label} is a t map, but neither its header nor the files beside it "
            "give its degrees of freedom. Give dof (--dof N), the model's residual df."
        )
    return Z(None)


def _f_test(kind: str, dof: DofLike | None, found: Discovery, provenance: Provenance) -> F:
    image, given = found.image, (dof, math.inf) if kind == CHI2 and not is_pair(dof) else dof
    said: Found[Any] | None = Found(given, "argument")
    if dof is None:
        said = found.agreed(lambda package: package.f_dof(), "df")
    if said is None and kind == CHI2:
        raise InputError(
            f"The {image.label} is {kind}, but its header does not give its degrees of freedom. "
            "Give dof (--dof K)."
        )
    if said is None:
        raise InputError(
            f"The {image.label} is {'an F map' if kind == 'F' else kind}, but neither its header "
            "nor the files beside it give its degrees of freedom. Give dof=(numerator, "
            "denominator) (--dof K N): the contrast's rank, and the model's residual df."
        )
    provenance.sources["dof"] = said.source
    return check_f_dof(said.value, said.source)


def _read_residuals(
    study: Study,
    given: SeriesLike | Files | None,
    found: Discovery,
    blocks: Blocks | None,
    settings: Settings,
    *,
    dof_given: bool,
) -> None:
    """Complete `study` from the residuals that were given or lie beside the map, if it needs to."""
    image, provenance, leftover = found.image, study.provenance, None
    needs_dof = given is not None and not dof_given and study.dof is None
    needs_dof = needs_dof and bool(found.first(lambda package: package.converted_from_t or None))
    if not (needs_dof or needs_residuals(study, settings, at_hand=given is not None)):
        return
    if given is None:
        if (files := found.first(lambda package: package.residuals())) is None:
            return
        given, leftover = files
    stored = image.open_series_alike(given, "residual image")
    if not stored.first.on_grid_of(image):
        raise InputError(
            f"The {stored.first.label} is on a different grid from the {image.label}. Give the "
            "residuals of the map's own model, or give the smoothness instead."
        )
    provenance.cautions.warn_of(stored.first.doubts)
    series = found.first(lambda package: package.as_fitted(stored)) or stored
    if needs_dof:
        source = "the rank of the residuals, since AFNI converted a t map to z"
        study.statistic = Z(check_dof(dof_of(series, study.mask), source))
        provenance.sources["dof"] = source
    source = f"{series.count} residual volumes"
    if series.first.path:
        source += f" ({series.first.name}{' and others' if len(series.images) > 1 else ''})"
    volumes = series.volumes()
    if blocks:
        volumes = (blocks.smooth(volume, study.mask) for volume in volumes)
    use_residuals(study, Residuals(volumes, series.count, source + series.note, leftover), settings)
    provenance.inputs += series.checksums()
