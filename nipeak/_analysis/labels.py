"""Name the anatomy at each peak and in its region."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Cautions, InputError
from .._io.atlases import named
from .._io.atlases.names import UNLABELLED
from .._io.atlases.surface import SurfaceAtlas, is_surface_atlas
from .._io.atlases.volume import Atlas, LabelsLike
from .._io.maps.base import Map
from .._record import Record

Labeller = Callable[[Record], Record]
Shares = list[dict[str, float]]
#: For each row of one part of a space, the structure at its peak and those in its region.
Names = tuple[Shares, Shares]
#: What finds those in a part's record; None if the atlas covers none of that part.
Namer = Callable[[Record], Names | None]


def open_atlas(atlas: Any, labels: LabelsLike | None) -> Labeller:
    """Return what adds an atlas's labels to a record.

    A volume is read at once, so that a mistake in it shows before any work.
    """
    if atlas is None:
        if labels is not None:
            raise InputError("atlas_labels was given without an atlas. Give the label image too.")
        return lambda record: record
    if name := named.atlas_name(atlas):
        if labels is not None:
            raise InputError(f"The atlas {name!r} has its own names. Leave out atlas_labels.")
        # It is fetched before any work, unless the map's space must decide which version is meant.
        opened = None if named.ATLASES[name].surface else open_atlas(named.fetch_atlas(name), None)
        return partial(_with_named_atlas, name=name, opened=opened)
    if labels is None and named.is_word(atlas):
        raise InputError(
            f"No atlas is called {atlas!r}. Choose from {named.LISTING}; or give a label image "
            "with atlas_labels (--atlas-labels)."
        )
    if is_surface_atlas(atlas):
        return partial(_with_surface_atlas, source=atlas, labels=labels)
    return partial(_with_volume_atlas, atlas=Atlas(atlas, labels))


def _with_named_atlas(record: Record, name: str, opened: Labeller | None) -> Record:
    label = opened or open_atlas(named.fetch_atlas(name, record.space.kind), None)
    record = label(record)
    cautions = Cautions(record.warnings)
    if record.checks.get("space") == "scanner" or record.facts.template == "Talairach":
        cautions.warn(
            f"The atlas {name!r} is in MNI space, but the map's header says that the map is "
            "not. If that is so, the labels are wrong: give an atlas in the map's own space."
        )
    sources = record.sources | {"atlas": named.ATLASES[name].source}
    return replace(record, sources=sources, warnings=list(cautions))


def _with_volume_atlas(record: Record, atlas: Atlas) -> Record:
    if all(part.kind != "volume" for part in record.space.parts):
        raise InputError(
            f"The {atlas.image.label} is a volume, and the result is on a surface. Give an annot, "
            "label.gii or dlabel file, or a SurfaceImage."
        )
    if record.space.world_ndim != 3:
        raise InputError("An atlas can only label a 3D result. Leave it out.")
    return _labelled(record, {"volume": partial(_name_voxels, atlas=atlas)}, atlas.image)


def _with_surface_atlas(record: Record, source: Any, labels: LabelsLike | None) -> Record:
    if record.space.cortex is None:
        raise InputError("The atlas is on a surface, and the result is not. Give a label image.")
    atlas, cautions = SurfaceAtlas(source, labels, record.space.cortex), Cautions(record.warnings)
    cautions.warn_of(atlas.doubts)
    namers: dict[str, Namer] = {
        "surface": partial(_name_vertices, atlas=atlas),
        "volume": lambda part: _name_voxels(part, atlas.subcortex()),
    }
    return _labelled(replace(record, warnings=list(cautions)), namers, atlas.image)


def _name_voxels(part: Record, atlas: Atlas | None) -> Names | None:
    grid = part.grid
    if atlas is None or not atlas.covers(grid.to_world(np.argwhere(grid.mask) * 1.0)).any():
        return None
    at_peak = [atlas.shares(point[None]) for point in part.peak_points()]
    in_region = [atlas.shares(part.region_points(row)) for row in range(len(part.table))]
    # Where an atlas is blank, a CIFTI file's voxel still has the name of its structure.
    for row, structure in enumerate(part.table.get("structure", [])):
        for shares in (at_peak, in_region):
            merged = Counter[str]()
            for name, share in shares[row].items():
                merged.update({structure if name == UNLABELLED else name: share})
            shares[row] = dict(merged.most_common())
    return at_peak, in_region


def _name_vertices(part: Record, atlas: SurfaceAtlas) -> Names | None:
    regions, areas = part.vertex_regions(), part.surface.mesh.areas
    if not atlas.covers(np.flatnonzero(part.space.mask)):
        return None
    at_peak = [atlas.shares(np.array([region.anchor]), areas) for region in regions]
    return at_peak, [atlas.shares(region.vertices, areas) for region in regions]


def _name_structures(part: Record) -> Names:
    """Name each row of a CIFTI file by its structure, which its region cannot leave."""
    at_peak = [{structure: 1.0} for structure in part.table["structure"]]
    has_region = (len(region.sample()) > 0 for region in part.locations)
    return at_peak, [own if has else {} for own, has in zip(at_peak, has_region, strict=True)]


def _labelled(record: Record, namers: Mapping[str, Namer], atlas: Map) -> Record:
    """Add the structure at each peak, and those that its region reaches."""
    parts = record.parts()
    found = [namers.get(part.space.kind, lambda _: None)(part) for part in parts]
    if not any(found):
        raise InputError(
            f"The {atlas.label} labels no {record.space.site} of the mask. Give one in the map's "
            "space."
        )
    by_id: dict[int, Any] = {}
    for part, own in zip(parts, found, strict=True):
        pairs = zip(*(own or _name_structures(part)), strict=True)
        by_id |= zip(part.table["peak_id"], pairs, strict=True)
    at_peak, shares = ([by_id[i][k] for i in record.table["peak_id"]] for k in range(2))
    table = record.table.drop(columns=["label", "region_labels"], errors="ignore")
    reached = [
        "; ".join(f"{name} ({_percent(share)})" for name, share in row.items()) for row in shares
    ]
    names = [next(iter(row)) for row in at_peak]
    table.insert(len(table.columns) - 1, "label", pd.Series(names, dtype=str))
    table.insert(len(table.columns) - 1, "region_labels", pd.Series(reached, dtype=str))
    inputs = [item for item in record.inputs if item["role"] != "atlas"] + atlas.checksums()
    sources = {**record.sources, "atlas": atlas.name}
    return replace(record, table=table, shares=shares, inputs=inputs, sources=sources)


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"
