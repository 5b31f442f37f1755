"""The summary's coordinates for a meta-analysis: as Sleuth text, and as a NIMADS studyset."""

import hashlib
import json
import re
from typing import Any

from ..._errors import InputError
from ..._options import check_choice, is_count
from ..._record import Record
from ..coordinates import standard_space
from ..options import ViewOptions
from ..rows import summary_rows
from . import layout, numbers, selection, terms
from .layout import Row

#: The name of each format's file.
FILES = {"sleuth": "coordinates_sleuth.txt", "nimads": "coordinates_nimads.json"}


def export(
    record: Record,
    options: ViewOptions,
    kind: str,
    study: str | None = None,
    n_subjects: int | None = None,
) -> str:
    """Return the coordinates as "sleuth" or "nimads". Negative peaks are an analysis apart."""
    check_choice("format", kind, tuple(FILES))
    if n_subjects is not None and not is_count(n_subjects, 1):
        raise InputError(f"n_subjects must be a whole number above 0, but got {n_subjects!r}.")
    space, subjects = _space(record, options), n_subjects or terms.subjects(record)
    rows = layout.read_rows(record, summary_rows(record, options))
    contrast = str(options.title or record.title or "contrast")
    analyses = {
        contrast: [row for row in rows if row["selection_z"] >= 0],
        f"{contrast} (negative)": [row for row in rows if row["selection_z"] < 0],
    }
    write = _sleuth if kind == "sleuth" else _nimads
    return write(record, str(study or contrast), analyses, space, subjects and int(subjects))


def _space(record: Record, options: ViewOptions) -> str:
    """Return "MNI" or "Talairach", the only two spaces that either format knows."""
    name = options.coordinate_space or standard_space(record) or ""
    if record.space.world_ndim != 3:
        raise InputError("A meta-analysis needs coordinates in 3D, and this result has fewer.")
    if name == "Talairach" or re.match(r"MNI(?!Infant|Pediatric)|IXI549", name):
        return "Talairach" if name == "Talairach" else "MNI"
    raise InputError(
        "A meta-analysis needs coordinates in MNI or Talairach space, and "
        + (f"this map is in {name} space" if name else "nothing shows that this map is in either")
        + ". If it is, give coordinate_space='MNI' or 'Talairach' (--coordinate-space)."
    )


def _sleuth(
    record: Record, study: str, analyses: dict[str, list[Row]], space: str, subjects: int | None
) -> str:
    if subjects is None:
        raise InputError(
            "Sleuth text needs the number of subjects, which this map does not give. Give "
            "n_subjects (--n-subjects)."
        )

    def name(text: str) -> str:  # readers split the line at a colon or a semicolon
        return re.sub(r"/+", "/", re.sub(r"[:;]", ",", " ".join(text.split())))

    # An experiment cannot be empty.
    experiments = [
        f"// {name(study)}: {name(contrast)}\n// Subjects={subjects}\n"
        + "".join(numbers.place(record, row).replace(", ", "\t") + "\n" for row in rows)
        for contrast, rows in analyses.items()
        if rows
    ]
    return f"// Reference={space}\n" + "\n".join(experiments)


def _nimads(
    record: Record, study: str, analyses: dict[str, list[Row]], space: str, subjects: int | None
) -> str:
    def identify(*names: Any) -> str:
        """Return an ID that stays unique when the files of many studies are merged."""
        return hashlib.sha256(repr(names).encode()).hexdigest()[:12]

    def point(row: Row) -> dict[str, Any]:
        values = {"z": row["z_score"], record.stat: row["stat"]}
        return {
            "id": identify(study, record.title, row["peak_id"], row["stat"]),
            "space": {"Talairach": "TAL"}.get(space, space),
            "coordinates": [round(row[axis], numbers.place_digits(record)) for axis in "xyz"],
            "values": [{"kind": kind, "value": round(value, 3)} for kind, value in values.items()],
        }

    def analysis(name: str, rows: list[Row]) -> dict[str, Any]:
        points = list(map(point, rows))
        return {
            "id": identify(study, name, points),
            "name": name,
            "description": f"{selection.found(record)}.",
            "conditions": [],
            "weights": [],
            "images": [],
            "points": points,
            "metadata": {"sample_sizes": [subjects]} if subjects else {},
        }

    kept = [analysis(name, rows) for name, rows in analyses.items() if rows]
    own = {"name": study, "authors": "", "publication": "", "metadata": {}, "analyses": kept}
    studies = [{"id": identify(study, kept), **own}]
    return json.dumps({"id": identify(own), "name": study, "studies": studies}, indent=2) + "\n"
