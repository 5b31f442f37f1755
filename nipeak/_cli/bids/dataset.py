"""The derivative dataset around the results: its description, table and index page."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ... import __version__
from ..._errors import InputError
from ..._io.formats.atomic import check_folder, write_file
from ..._io.formats.files import reading
from ..._io.formats.tables import to_tsv
from ..._statistic import statistic_named
from ..._store import grayordinates, layout, surfaces, volumes
from ..._store.saving import column_sidecar
from ..._views.report.page import render
from ..._views.text import meta_analysis
from ..._views.text.selection import short_rate
from .jobs import Outcome, name_entities

TABLE = "peaks.tsv"
_KEYS = {
    "participant_id": "sub",
    "session": "ses",
    "task": "task",
    "run": "run",
    "contrast": "contrast",
}
_MAP_COLUMNS = {
    "map": "The result's folder and name within this dataset.",
    **{column: f"The map's {key} entity." for column, key in _KEYS.items()},
    "method": "The method of inference: standard, carve or split.",
    "confidence_level": "The level of the intervals and regions.",
    "dof": (
        "Degrees of freedom. Heights are noncentralities if they are known, and else on the z "
        "scale."
    ),
    "numerator_dof": "Those of an F map's numerator; dof is then its denominator's.",
}
# BIDS does not yet specify GLM results, so these are named one by one.
_IGNORED = (
    *("/peaks.tsv", "/peaks.json", "/index.html"),
    *("*_peaks.tsv", "*_peaks.json", "*_regions.nii.gz", "*_glass_brain.png", "*_report.html"),
    *("*_summary.tsv", "*_summary.md", "*_summary.tex", "*_glass_brain.svg", "*_glass_brain.pdf"),
    *("*_surface.png", "*_surface.svg", "*_surface.pdf", *(f"*_{end}" for end in surfaces.FILES)),
    *("*_heights.png", "*_heights.svg", "*_heights.pdf"),
    *(f"*_{name}" for name in meta_analysis.FILES.values()),
    *(f"*_{name}" for name in (layout.MANIFEST, *volumes.FILES, *grayordinates.FILES)),
)
_README = """\
Peaks of statistic maps, each with a confidence interval for its height and a confidence
region for its location, made by nipeak.

Open index.html for the reports. peaks.tsv lists the peaks of all maps, and peaks.json
describes its columns. nipeak.load_result opens each *_result.json.
"""


def check_output(root: Path, out_dir: Path) -> None:
    """Raise unless `out_dir` can be this dataset without harming another."""
    check_folder(out_dir)
    if out_dir == root:
        raise InputError(
            "The output folder is the input folder. Choose another, such as derivatives/nipeak."
        )
    description = out_dir / "dataset_description.json"
    if description.exists():
        with reading(str(description), "Choose an empty output folder."):
            maker = json.loads(description.read_bytes()).get("GeneratedBy", [{}])[0]
            if maker.get("Name") != "nipeak":
                raise ValueError("it describes a dataset that nipeak did not make")


def describe(out_dir: Path, names: list[str]) -> None:
    """Write the dataset's description, and what a validator must ignore."""
    description = {
        "Name": "nipeak: peak inference after selection",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "nipeak", "Version": __version__}],
    }
    files = {"dataset_description.json": layout.to_json(description), "README": _README.encode()}
    for name, content in files.items():
        if not (out_dir / name).exists():  # users add authors and a licence to these
            write_file(out_dir / name, content)
    ignore = out_dir / ".bidsignore"
    kept = ignore.read_text(encoding="utf-8").splitlines() if ignore.exists() else []
    tops = {name.split("/")[0] for name in names if "/" in name and not name.startswith("sub-")}
    lines = dict.fromkeys([*kept, *_IGNORED, *(f"/{top}" for top in sorted(tops))])
    write_file(ignore, "".join(f"{line}\n" for line in lines).encode())


def summarize(out_dir: Path, failures: list[Outcome]) -> None:
    """Gather every result in the dataset, from earlier runs too, but for maps that failed."""
    failed = {outcome.name: outcome.message for outcome in failures}
    tables, maps = [], []
    for path in sorted(out_dir.rglob(f"*_{layout.MANIFEST}")):
        name = path.relative_to(out_dir).as_posix().removesuffix(f"_{layout.MANIFEST}")
        if name in failed or any(part.startswith(".") for part in name.split("/")):
            continue
        try:
            manifest = layout.read_manifest(path)
        except InputError as error:
            failed[name] = str(error)
            continue
        table, settings = layout.decode_table(manifest["table"]), manifest["settings"]
        found = name_entities(name)
        about: dict[str, Any] = {
            "map": name,
            **{column: found.get(key) for column, key in _KEYS.items()},
            "participant_id": f"sub-{found['sub']}" if "sub" in found else None,
            "method": settings["method"],
            "confidence_level": settings["confidence_level"],
            "dof": None,  # this column keeps its place, before any numerator's
            **statistic_named(manifest["stat"], manifest["dof"]).named_degrees,
        }
        tables.append(table.assign(**about)[[*about, *table.columns]].astype(object))
        page = "report.html" if (out_dir / f"{name}_report.html").exists() else "peaks.tsv"
        maps.append(
            {
                "name": name,
                "report": f"{name}_{page}",
                "peaks": len(table),
                "threshold": manifest["threshold"],
                "method": settings["method"],
                "distinct": int(table["distinct"].sum()) if "distinct" in table else None,
                "error_rate": short_rate(settings),
                "fwhm": _widths(manifest),
                "smoothness": manifest["sources"]["smoothness"],
                "warnings": len(manifest["warnings"]),
            }
        )
    tables = tables or [pd.DataFrame(columns=list(_MAP_COLUMNS)[:-1])]
    everything = pd.concat(tables, ignore_index=True)
    write_file(out_dir / TABLE, to_tsv(everything).encode("utf-8", "replace"))
    write_file(out_dir / "peaks.json", column_sidecar(everything.columns, _MAP_COLUMNS))
    page = render(
        "index.html", title="Peak inference", table=TABLE, maps=maps, failures=list(failed.items())
    )
    write_file(out_dir / "index.html", page.encode("utf-8", "replace"))


def _widths(manifest: dict[str, Any]) -> list[list[float]]:
    """Return the FWHM on each axis, for each part of the map's space."""
    return [part["smoothness"]["fwhm"] for part in manifest.get("parts", {"": manifest}).values()]
