"""Statistic maps named as Nilearn's ``save_glm_to_bids`` and FitLins name them."""

import glob
import json
import re
from pathlib import Path

import numpy as np
from scipy import linalg

from ..._core.arrays import Floats
from ..._core.linear_model import rank_of
from ..designs.design import read_saved_design
from ..formats.files import reading
from ..formats.tables import read_text
from ..maps.base import Map
from ..maps.sides import is_surface_name, with_other_side
from .base import (
    ESTIMATES,
    VARIANCES,
    Z_OF_F,
    FittedDesign,
    Found,
    NotThisPackage,
    Package,
    ResidualFiles,
)
from .implied_dof import implied_dof, implied_f_dof

_EXTENSION = r"(?:\.nii(?:\.gz)?|(?:\.func|\.shape)?\.gii|\.d(?:scalar|tseries)\.nii)"
_STATMAP = re.compile(rf"(.*(?:^|_)stat-)([A-Za-z0-9]+)((?:_.*)?_statmap{_EXTENSION})")
# How the names of a model's other files end.
_MASK, _DESIGN, _METADATA = f"mask{_EXTENSION}", r"design\.tsv", r"statmap\.json"
_RESIDUALS = f"stat-errorts_statmap{_EXTENSION}"
_KINDS = {
    "t": "t",
    "z": "z",
    "F": "F",
    "p": "a map of p values",
    "effect": ESTIMATES,
    "variance": VARIANCES,
}
# What the name of a run's file may hold, though its model's maps do not.
_RUN_ENTITIES = {
    *("ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part", "mod", "flip", "inv", "mt"),
    *("space", "cohort", "res", "den", "desc", "level", "name"),
}


def entities(name: str) -> dict[str, str]:
    """Return the key-value pairs in a BIDS file name."""
    return dict(part.split("-", 1) for part in name.split("_")[:-1] if "-" in part)


def statistic_of(path: Path) -> str | None:
    """Return the ``stat`` entity of a statistic map's name; None for other files."""
    match = _STATMAP.fullmatch(path.name)
    return match[2] if match else None


def twin(path: Path, stat: str) -> Path | None:
    """Return the same contrast's map of another statistic, if it exists."""
    other = path.with_name(_STATMAP.sub(rf"\g<1>{stat}\g<3>", path.name))
    return other if other.is_file() else None


def companions(path: Path, ending: str) -> list[Path]:
    """Return the files beside a map, with this ending, that belong to its model.

    Such a file's name never contradicts the map's. It may say less, or name a run
    or other things that Nilearn leaves out of a map's name. It is not the map's if
    it fits another model in the folder better, or if the map has a closer one.
    """
    files = sorted(other for other in path.parent.iterdir() if not other.name.startswith("."))
    own = _model_name(path)
    rivals = {tuple(_model_name(f).items()) for f in files if statistic_of(f) in ("t", "z", "F")}
    fits = {}
    for file in files:
        if re.search(rf"(^|_){ending}$", file.name):
            name = _model_name(file)
            fit = _fit(name, own)
            if fit and (
                ending == _METADATA  # Nilearn gives it no entities, so it is shared
                or not any(_is_closer(name, dict(rival), own) for rival in rivals)
            ):
                fits[file] = (fit[0], name.keys() <= own.keys())
    best = max(fits.values(), default=None)
    return [file for file, fit in fits.items() if fit == best]


def _model_name(path: Path) -> dict[str, str]:
    """Return the entities that tell models apart, with any plain prefix under the key ""."""
    name = {k: v for k, v in entities(path.name).items() if k not in ("contrast", "stat")}
    if name.get("desc") == "brain":  # fMRIPrep's word for a mask
        del name["desc"]
    plain = "_".join(part for part in path.name.split("_")[:-1] if "-" not in part)
    return {**name, "": plain} if plain else name


def _fit(file: dict[str, str], model: dict[str, str]) -> tuple[int, int] | None:
    """Rank how well a file's name fits a model's; None if it cannot be that model's."""
    shared = file.keys() & model.keys()
    if any(file[key] != model[key] for key in shared) or (file.keys() - shared) - _RUN_ENTITIES:
        return None
    return len(shared), len(shared) - len(model)


def _is_closer(file: dict[str, str], rival: dict[str, str], own: dict[str, str]) -> bool:
    """Whether a file fits another model better. A model of several runs owns each one's files."""
    if _fit(file, rival) is None:
        return False
    theirs, ours = (
        _fit(file, {k: v for k, v in model.items() if k not in ("run", "ses")}) or (0, 0)
        for model in (rival, own)
    )
    return theirs > ours


def run_maps(path: Path) -> list[Path]:
    """Return the run-level t maps that a FitLins fixed-effects map combines.

    They have its entities, and lie with their designs in one other ``node-`` folder.
    """
    own = entities(path.name)
    node = next((folder for folder in path.parents if folder.name.startswith("node-")), None)
    if node is None or "sub" not in own or companions(path, _DESIGN) or twin(path, "z"):
        return []
    wanted = {key: value for key, value in own.items() if key not in ("stat", "level", "name")}
    extension = path.name.partition("_statmap")[2].removesuffix(".gz")
    nodes = [
        [
            other
            for other in sorted(folder.rglob(f"*sub-{glob.escape(own['sub'])}_*_statmap.*"))
            if statistic_of(other) == "t"
            and other.name.partition("_statmap")[2].removesuffix(".gz") == extension
            and wanted.items() <= entities(other.name).items()
            and companions(other, _DESIGN)
        ]
        for folder in sorted(node.parent.glob("node-*"))
    ]
    nodes = [maps for maps in nodes if maps]
    return nodes[0] if len(nodes) == 1 else []


def hemispheres(path: Path) -> list[Path]:
    """Return the files of one map: on a surface, those of both sides that exist."""
    return (
        with_other_side(path) if is_surface_name(path) and "hemi" in entities(path.name) else [path]
    )


def model_files(path: Path) -> list[Path]:
    """Return every file that the analysis of a map may read."""
    twins = (twin(path, stat) for stat in ("t", "z", "F", "effect"))
    others = (
        f for ending in (_MASK, _DESIGN, _METADATA, _RESIDUALS) for f in companions(path, ending)
    )
    runs = (file for run in run_maps(path) for file in model_files(run))
    files = {path, *filter(None, twins), *others, *runs}
    return sorted({side for file in files for side in hemispheres(file)})


def _named_contrast(label: str, columns: list[str]) -> Floats:
    """Return the weights that a label such as ``patientMinusControl`` spells, or none."""
    names = [re.sub(r"[\W_]", "", column).lower() for column in columns]
    parts = [label] if label.lower() in names else re.split(r"Minus|Gt|Vs", label)
    if len(parts) > 2 or any(names.count(part.lower()) != 1 for part in parts):
        return np.empty(0)
    weights = np.zeros(len(names))
    weights[[names.index(part.lower()) for part in parts]] = (1, -1)[: len(parts)]
    return weights


class Bids(Package):
    """A ``*_stat-<t|z|F>_statmap`` file, with its design, mask and residuals."""

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        if not (image.path and (stat := statistic_of(image.path))):
            raise NotThisPackage
        self._path, self._stat = image.path, stat

    def _find(self, ending: str) -> list[Path]:
        files = companions(self._path, ending)
        return list(filter(self.image.is_alike, files)) if ending in (_MASK, _RESIDUALS) else files

    def _designs(self) -> list[tuple[Floats, list[str]]]:
        """Return the values and the columns' names of each run's design."""
        return [read_saved_design(path) for path in self._find(_DESIGN)]

    def _twin_values(self, stat: str) -> Floats | None:
        return self._values_in(twin(self._path, stat))

    def stat(self) -> Found[str] | None:
        if self._stat not in _KINDS:
            return None
        if self._stat == "z" and twin(self._path, "F") and not twin(self._path, "t"):
            return Found(Z_OF_F, "the F map beside it")
        return Found(_KINDS[self._stat], "the BIDS file name")

    def dof(self) -> Found[float] | None:
        if runs := run_maps(self._path):
            each = [Bids(self.image.open_alike(run, "statistic map")).dof() for run in runs]
            total = sum(found.value for found in each if found)
            return Found(total, f"the sum over the {len(runs)} run(s) of these fixed effects")
        designs = [values for values, _ in self._designs()]
        counted = float(sum(len(design) - rank_of(design) for design in designs))
        # The designs overcount if the contrast skips a run, and higher levels save none.
        implied = implied_dof(self._twin_values("t"), self._twin_values("z"))
        if implied is not None and abs(implied - counted) > 0.05 * implied:
            return Found(implied, "the conversion between the t and z maps")
        return Found(counted, "rows less rank of design.tsv") if designs else None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        """Return them from the pair of maps, since no file has the contrast's rows."""
        return implied_f_dof(self._twin_values("F"), self._twin_values("z"))

    def effect(self) -> Found[Map] | None:
        return self._effect_in(twin(self._path, "effect"))

    def design(self) -> FittedDesign | None:
        if not (runs := self._designs()):
            return None
        if len(runs) == 1 and self._is_of_group(runs[0][1]):
            contrast = _named_contrast(self.contrast_name() or "", runs[0][1])
            return FittedDesign(*runs[0], contrast, of_group=True)
        names = [
            f"run {number}: " * (len(runs) > 1) + name
            for number, (_, own) in enumerate(runs, start=1)
            for name in own
        ]
        return FittedDesign(linalg.block_diag(*(values for values, _ in runs)), names, np.empty(0))

    def _is_of_group(self, columns: list[str]) -> bool:
        """Whether nothing speaks of one subject, or of scans: a repetition time, or drifts."""
        design = self._find(_DESIGN)[0]
        sidecar = design.with_suffix(".json")
        return not (
            "sub" in entities(self.image.name) | entities(design.name)
            or design.parent.name.startswith("sub-")
            or any(name.startswith(("drift_", "cosine")) for name in columns)
            or (sidecar.is_file() and "RepetitionTime" in read_text(sidecar, "design's sidecar"))
        )

    def contrast_name(self) -> str | None:
        return entities(self._path.name).get("contrast")

    def template(self) -> str | None:
        return entities(self._path.name).get("space")

    def mask(self) -> Path | None:
        return next(iter(self._find(_MASK)), None)

    def residuals(self) -> ResidualFiles | None:
        """Return the residuals, with what must be regressed out after an AR model.

        Nilearn subtracts the whitened design's fit from the unwhitened data, which
        leaves signal along the design's lags.
        """
        paths, order = self._find(_RESIDUALS), self._ar_order()
        if not paths or not order:
            return ResidualFiles(paths) if paths else None
        designs = [values for values, _ in self._designs()]
        if len(designs) != len(paths):
            return None
        lagged = [
            np.hstack(
                [np.pad(design, ((lag, 0), (0, 0)))[: len(design)] for lag in range(order + 1)]
            )
            for design in designs
        ]
        return ResidualFiles(paths, linalg.block_diag(*lagged))

    def _ar_order(self) -> int:
        for path in self._find(_METADATA):
            text = read_text(path, "model description")
            what = f"the model description {str(path)!r}"
            with reading(what, "Mend it, or give the smoothness."):
                model = json.loads(text).get("ModelParameters", {}).get("noise_model", "")
            if match := re.fullmatch(r"ar([0-9]{1,2})", str(model)):
                return int(match[1])
        return 0
