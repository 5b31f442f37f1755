"""Find the contrasts in a tree, and analyse one."""

import hashlib
import json
import os
import re
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ... import __version__
from ..._api import infer_peaks
from ..._errors import InputError, NipeakWarning
from ..._io.formats.atomic import restore
from ..._io.formats.brik import split_name
from ..._io.formats.files import file_checksum
from ..._io.maps.opening import open_map
from ..._io.maps.sides import is_surface_name, with_other_side
from ..._io.packages.bids import entities, hemispheres, model_files, statistic_of, twin
from ..._io.packages.discovery import Discovery
from ..._store import layout
from ..output import Output


@dataclass(frozen=True)
class Job:
    """One contrast: its t map if it has one, else its F or z map; and where results go."""

    path: Path
    name: str
    out_dir: Path
    options: dict[str, Any]
    output: Output

    @property
    def manifest(self) -> Path:
        """The path of this job's ``result.json``."""
        return self.out_dir / f"{self.name}_{layout.MANIFEST}"


class Outcome(NamedTuple):
    """How a job ended."""

    name: str
    status: Literal["done", "unchanged", "failed"]
    message: str = ""


def name_entities(name: str) -> dict[str, str]:
    """Return the entities in a job's name, with those of its folders."""
    return entities(name.replace("/", "_") + "_")


def find_maps(
    root: Path, level: str, filters: dict[str, list[str] | None], mesh: Any, *, f_contrasts: bool
) -> tuple[dict[str, Path], list[str]]:
    """Return each contrast's map at this level by its job's name, and a line on each left out.

    A map with a ``sub`` entity is at the participant level, and any other at the group's.
    """
    paths: dict[str, Path] = {}
    f_tests: dict[str, Path] = {}
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for path in (Path(folder) / name for name in sorted(files) if not name.startswith(".")):
            stat = statistic_of(path)
            stem = re.sub(r"(^|_)stat-[A-Za-z0-9]+|_statmap\..*", "", path.name).lstrip("_")
            if stat and len(hemispheres(path)) > 1:  # both hemispheres are one job
                stem = re.sub(r"(^|_)hemi-[LR]", "", stem).lstrip("_")
            name = (path.parent.relative_to(root) / (stem or "map")).as_posix()
            if ("sub" in name_entities(name)) != (level == "participant"):
                continue
            if stat == "t" or (stat == "z" and not twin(path, "F")):
                paths.setdefault(name, path)  # a t map is met first, and so preferred
            elif stat == "F":
                f_tests.setdefault(name, path)
    if f_contrasts:
        paths = f_tests | paths
    if not paths:
        other = "group" if level == "participant" else "participant"
        raise InputError(
            f"There is no {level}-level *_stat-t_statmap or *_stat-z_statmap file under "
            f"{str(root)!r}. Give the output folder of save_glm_to_bids or FitLins, or try the "
            f"{other} level." + " For its F maps, add --f-contrasts." * bool(f_tests)
        )
    names = sorted(paths)
    for key, wanted in filters.items():
        if wanted and (key != "sub" or level == "participant"):
            labels = {label.removeprefix(f"{key}-") for label in wanted}
            present = {name_entities(name).get(key, "") for name in names}
            if missing := labels - present:
                raise InputError(
                    f"No map has {key}-{min(missing)}. Choose from: "
                    f"{', '.join(sorted(present - {''})) or 'none'}."
                )
            names = [name for name in names if name_entities(name).get(key) in labels]
    notes = [
        f"Left out, as an F contrast: {name} (add --f-contrasts to analyse it)"
        for name in sorted(f_tests.keys() - paths.keys())
    ]
    lacking = [n for n in names if is_surface_name(paths[n]) and not _mesh(paths[n], mesh)]
    if len(lacking) < len(names):  # if all lack a mesh, let each fail and say so
        names = [name for name in names if name not in lacking]
        notes += [
            f"Left out, as on a surface: {name} (add --mesh to analyse it)" for name in lacking
        ]
    return {name: paths[name] for name in names}, notes


def run_job(job: Job) -> Outcome:
    """Analyse one contrast unless its result is current. A failure is returned, not raised."""
    try:
        folder, prefix = job.manifest.parent, job.manifest.name.removesuffix(layout.MANIFEST)
        fingerprint = _fingerprint(job)
        restore(folder, prefix)
        if _is_current(job.manifest, fingerprint):
            return Outcome(job.name, "unchanged")
        options = {**job.options, "mesh": _mesh(job.path, job.options["mesh"])}
        if options["random_state"] is not None:
            # Maps that shared one seed would share their added noise.
            digest = hashlib.sha256(f"{options['random_state']} {job.name}".encode()).digest()
            options["random_state"] = int.from_bytes(digest[:4], "little")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NipeakWarning)  # the result keeps them
            if statistic_of(path := job.path) == "F":  # these options are for t and z maps
                options.update(dof=None, two_sided=False)
            else:
                path, options["dof"] = _best_map(job)
            result = infer_peaks(_source(path), **options)
        folder.mkdir(parents=True, exist_ok=True)
        job.output.save(result, folder, prefix, fingerprint)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Outcome(job.name, "failed", " ".join(cause.split()))
    return Outcome(
        job.name, "done", f"{len(result.table)} peak(s), {len(result.warnings)} warning(s)"
    )


def _source(path: Path) -> Any:
    """Return a map as `infer_peaks` takes it."""
    return both if len(both := hemispheres(path)) > 1 else path


def _mesh(path: Path, given: Any) -> Any:
    """Return the mesh of a map on a surface: the one given, or the bundled one that it names."""
    named = "fsaverage5" if entities(path.name).get("space") == "fsaverage5" else None
    return (given or named) if is_surface_name(path) else None


def _best_map(job: Job) -> tuple[Path, float | None]:
    """Return the map and the dof to give with it. ``--dof`` is only for maps without their own.

    The t map is preferred, unless its degrees of freedom are unknown and there is a z map.
    """
    given = job.options["dof"]
    try:
        image = open_map(_source(job.path), "statistic map", _mesh(job.path, job.options["mesh"]))
        if Discovery(image).first(lambda package: package.dof()):
            return job.path, None
    except InputError:
        if given is None:
            raise
    return (job.path if given is not None else twin(job.path, "z") or job.path), given


def _fingerprint(job: Job) -> str:
    """Digest all that the result depends on: files by content, options and the release."""
    options = {key: _digest(value) for key, value in {**job.options, **asdict(job.output)}.items()}
    files = {path.name: file_checksum(path) for path in model_files(job.path)}
    text = json.dumps([__version__, options, files], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _digest(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_digest, value))
    return _checksums(value) if isinstance(value, Path) else value


def _checksums(name: Path) -> list[str]:
    """Digest the files behind a name, which may lack its suffix or choose sub-bricks."""
    path, selector = split_name(name)
    sides = with_other_side(path)
    files = (f for f in sorted(path.parent.iterdir()) if f in sides or _is_pair(f, path))
    return [*map(file_checksum, files), *filter(None, [selector])]


def _is_pair(first: Path, second: Path) -> bool:
    """Whether two files are the header and data of one image."""
    suffixes = {first.suffix, second.suffix}
    return first.stem == second.stem and suffixes in ({".hdr", ".img"}, {".HEAD", ".BRIK"})


def _is_current(path: Path, fingerprint: str) -> bool:
    try:
        manifest = layout.read_manifest(path)
        files = manifest["files"].items()
        return manifest["fingerprint"] == fingerprint and all(
            file_checksum(path.parent / n) == s for n, s in files
        )
    except (InputError, OSError, KeyError):
        return False
