"""Measure group designs on real subjects' residuals, and rewrite docs/group-method.md's tables.

A study draws subjects without replacement, gives each a random sign, and adds a known signal.
"""

import time
import tracemalloc
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import nipeak
from nipeak._core.group_model.repeats import summarize_repeats
from nipeak._core.linear_model import column_space
from nipeak._io.maps.opening import open_series
from nipeak._studies.group_design import group_design
from nipeak._studies.study import Provenance

from . import studies, surface_studies
from .common import generator_for, markdown, parse_arguments, publish, run_cells

PAGE = "group-method.md"
CONDITIONS = ("heat", "warmth", "rejection", "friend")
#: The highest true noncentrality. The signal has the shape of the heat condition's map.
TOP = 6.5


@dataclass(frozen=True)
class Cell:
    """A design. `ratio` is the first group's SD over the others', or how the SD varies."""

    sizes: tuple[int, ...]
    formula: str = "group"
    contrast: str = "group"
    ratio: float | str = 1.0
    sessions: int = 1
    missing: float = 0.0
    covariate: str = "normal"


MIXED = {"formula": "group * session"}
SLOPE = {"formula": "score", "contrast": "score"}
CELLS = {
    "20 against 20": Cell((20, 20)),
    "10 against 40": Cell((10, 40)),
    "15 against 35, SD ratio 1.5": Cell((15, 35), ratio=1.5),
    "15 against 35, SD ratio 0.5": Cell((15, 35), ratio=0.5),
    "8 against 40, SD ratio 1.2": Cell((8, 40), ratio=1.2),
    "8 against 40, SD ratio 2": Cell((8, 40), ratio=2),
    "8 against 8, SD ratio 2": Cell((8, 8), ratio=2),
    "15 against 35, ratio 0.5 to 2 over the brain": Cell((15, 35), ratio="by place"),
    "normal covariate, 40": Cell((40,), **SLOPE),
    "exponential covariate, 50": Cell((50,), covariate="exponential", **SLOPE),
    "log-normal covariate, 50": Cell((50,), covariate="lognormal", **SLOPE),
    "three groups of 10, 15, 25, SD ratio 1.5 (F)": Cell((10, 15, 25), ratio=1.5),
    "12 against 12, two sessions: group": Cell((12, 12), sessions=2, **MIXED),
    "15 against 25, three sessions, a fifth missing: group": Cell(
        (15, 25), ratio=1.5, sessions=3, missing=0.2, **MIXED
    ),
    "the same: interaction (F)": Cell(
        (15, 25), contrast="group:session", ratio=1.5, sessions=3, missing=0.2, **MIXED
    ),
    "three conditions, 30 (F)": Cell((30,), "session", "session", sessions=3),
}
ON_SURFACE = [list(CELLS)[i] for i in (1, 2, 5, 7, 9, 12, 15)]
RUNS = [("volume", name) for name in CELLS] + [("surface", name) for name in ON_SURFACE]


@dataclass(frozen=True)
class People:
    """The pain study's (conditions, subjects, sites) maps, and each site's place front to back."""

    space: str
    maps: np.ndarray
    inside: np.ndarray
    depth: np.ndarray

    def image(self, values: np.ndarray) -> Any:
        """Wrap (maps, sites) values."""
        whole = np.zeros((*self.inside.shape, len(values)), np.float32, order="F")
        whole[self.inside] = values.T
        if self.space == "surface":
            return surface_studies.image(whole)
        return nib.Nifti1Image(whole, studies.pain_maps("heat").affine)

    def at_rows(self, values: np.ndarray, table: pd.DataFrame) -> np.ndarray:
        """Read a map at the coordinates of a table's rows; on a surface, at their vertices."""
        whole = np.zeros(self.inside.shape)
        whole[self.inside] = values
        if self.space == "surface":
            return whole[table.vertex + surface_studies.PER_SIDE * (table.hemisphere == "right")]
        to_voxels = np.linalg.inv(studies.pain_maps("heat").affine)
        where = nib.affines.apply_affine(to_voxels, table[["x", "y", "z"]].to_numpy()).T
        total, weight = (
            ndimage.map_coordinates(a, where, order=1) for a in (whole, self.inside * 1.0)
        )
        return total / np.maximum(weight, 1e-9)


@cache
def people(space: str) -> People:
    """Return the 59 subjects, in the volume or projected on fsaverage5."""
    if space == "surface":
        maps = np.array([surface_studies.pain(name) for name in CONDITIONS])
        inside = surface_studies.cortex() & (np.nan_to_num(maps) != 0).all(axis=(0, 2))
        depth = surface_studies.whole().v[inside, 1]
    else:
        maps = np.array([studies.pain_maps(name).get_fdata() for name in CONDITIONS])
        inside = (maps != 0).all(axis=(0, -1))
        depth = np.argwhere(inside)[:, 1]
    return People(
        space, maps[:, inside].swapaxes(1, 2), inside, (depth - depth.min()) / np.ptp(depth)
    )


@cache
def moments(space: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the residuals, their (conditions, conditions, sites) covariance, and the signal."""
    maps = people(space).maps
    residuals = maps - maps.mean(axis=1, keepdims=True)
    covariance = np.einsum("aiv,biv->abv", residuals, residuals) / maps.shape[1]
    cohens_d = np.maximum(maps[0].mean(axis=0) / maps[0].std(axis=0), 0)
    return residuals.astype(np.float32), covariance, TOP * (cohens_d / cohens_d.max()) ** 2


def draw(space: str, cell: Cell, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, Any]:
    """Return a study's table, its (maps, sites) noise, and each map's factor on its SD."""
    n, residuals = sum(cell.sizes), moments(space)[0]
    table = pd.DataFrame(
        {
            "subject": rng.permutation(residuals.shape[1])[:n],
            "group": np.repeat([*"abc"][: len(cell.sizes)], cell.sizes),
            "score": getattr(rng, cell.covariate)(size=n),
            "sign": rng.choice([-1, 1], n),
        }
    ).merge(pd.DataFrame({"condition": rng.permutation(4)[: cell.sessions]}), how="cross")
    table = table[rng.random(len(table)) >= cell.missing].reset_index(drop=True)
    table["session"] = np.take(CONDITIONS, table.condition)
    ratio = 2 ** np.cos(2 * np.pi * people(space).depth) if cell.ratio == "by place" else cell.ratio
    factors = np.where((table.group == "a").to_numpy()[:, None], ratio, 1.0)
    noise = residuals[table.condition, table.subject] * table.sign.to_numpy()[:, None] * factors
    return table, noise, factors


def signal(space: str, cell: Cell, table: pd.DataFrame, factors: Any) -> np.ndarray:
    """Return maps whose contrast has the noncentrality of `moments`, under the true covariance."""
    _, covariance, height = moments(space)
    series = open_series(nib.Nifti1Image(np.ones((2, 2, 2, len(table))), np.eye(4)), "map", None)
    design, _ = group_design(table, cell.formula, cell.contrast, series, Provenance())
    summaries = summarize_repeats(design)
    to_rows = summaries.of(np.eye(len(table)))
    tested = column_space(summaries.weights.T).T @ to_rows
    null_mean = 0.0
    for own in summaries.maps:
        weights, conditions = tested[:, own, None] * factors[own], table.condition.to_numpy()[own]
        products = np.einsum("kav,kbv->abv", weights, weights)
        null_mean += np.sum(products * covariance[np.ix_(conditions, conditions)], axis=(0, 1))
    # A pattern of means in the design, with the contrast's sign.
    pattern = design.values @ design.contrast[0]
    size = np.linalg.norm(tested @ pattern) * np.sign(summaries.weights[0] @ to_rows @ pattern)
    return np.outer(pattern / size, height * np.sqrt(null_mean / len(tested)))


def analyse(space: str, cell: Cell, table: pd.DataFrame, maps: np.ndarray, **options: Any) -> Any:
    """Run nipeak as a user would."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nipeak.NipeakWarning)
        return nipeak.infer_peaks_group(
            people(space).image(maps),
            design_matrix=table,
            formula=cell.formula,
            contrast=cell.contrast,
            location="wald",
            **options,
        )


def null_cell(space: str, name: str, count: int) -> dict[str, Any]:
    """Return how often a study without signal has a discovery at an FWE level of 0.05.

    A t map and its negative are two such tests, which one two-sided analysis makes.
    """
    cell, rng, runs = CELLS[name], generator_for("null", space, name), []
    signs = (1,) if name.endswith("(F)") else (1, -1)
    for _ in range(count):
        table, noise, _ = draw(space, cell, rng)
        options = {"two_sided": len(signs) == 2, "alpha": 1 - 0.95 ** len(signs)}
        result = analyse(space, cell, table, noise, height_control="fwer", **options)
        found = np.mean([(sign * result.table.z_score > 0).any() for sign in signs])
        group, dof = result._record.group, result._record.statistic.dof
        runs.append((found, group.variance == "unequal", dof))
    found, unequal, dof = np.transpose(runs)
    return {
        "Space": space,
        "Design": name,
        "Tests": count * len(signs),
        "FWER": f"{found.mean():.3f}",
        "Unequal": f"{unequal.mean():.2f}",
        "Median df": f"{np.median(dof):.0f}",
    }


def signal_cell(space: str, name: str, count: int) -> dict[str, Any]:
    """Return how often the effects' intervals miss, and the top row's error and length."""
    cell, rng, runs = CELLS[name], generator_for("signal", space, name), []
    for _ in range(count):
        table, noise, factors = draw(space, cell, rng)
        result = analyse(space, cell, table, noise + signal(space, cell, table, factors))
        if not len(rows := result.table):
            runs.append((0, 0, 0, np.nan, np.nan, np.nan))
            continue
        # Fewer numerator df shrink an F map's noncentrality by the same factor.
        truth = people(space).at_rows(moments(space)[2], rows) * result._record.group.epsilon**0.5
        missed = ((truth < rows.effect_low - 1e-9) | (truth > rows.effect_high)).to_numpy()
        top, degrees = rows.iloc[0], np.atleast_1d(result.dof)
        observed = top.stat if len(degrees) == 1 else np.sqrt(degrees[0] * top.stat)
        errors = (top.effect - truth[0], observed - truth[0])
        runs.append(
            (len(rows), missed[0], missed.mean(), *errors, top.effect_high - top.effect_low)
        )
    rows, top, everywhere, error, naive, length = np.nanmean(np.array(runs, float), axis=0)
    return {
        "Space": space,
        "Design": name,
        "Studies": count,
        "Rows": f"{rows:.0f}",
        "Top row misses": f"{top:.3f}",
        "All rows miss": f"{everywhere:.3f}",
        "Top row's bias": f"{error:+.1f}",
        "uncorrected": f"{naive:+.1f}",
        "Its length": f"{length:.1f}",
    }


def power_cell(name: str, count: int) -> dict[str, Any]:
    """Return the FWE peaks that "auto" finds, over those that "pooled" does."""
    cell, rng, runs = CELLS[name], generator_for("power", name), []
    for _ in range(count):
        table, noise, factors = draw("volume", cell, rng)
        maps = noise + signal("volume", cell, table, factors)
        # Only the candidates' p-values are wanted, so no row need be measured.
        auto = pooled = analyse("volume", cell, table, maps, threshold=30)
        if auto._record.group.variance == "unequal":
            pooled = analyse("volume", cell, table, maps, threshold=30, variance="pooled")
        runs.append(
            [(r.candidates.p_fwer <= 0.05).sum() for r in (auto, pooled)] + [auto is not pooled]
        )
    auto, pooled, unequal = np.mean(runs, axis=0)
    return {
        "Design": name,
        "Studies": count,
        "Unequal": f"{unequal:.2f}",
        "FWE peaks, pooled": f"{pooled:.1f}",
        "auto over pooled": f"{auto / pooled:.3f}",
    }


def correlation_cell(condition: str, subjects: int, noise: float, count: int) -> dict[str, Any]:
    """Compare r with that of the other subjects.

    The covariate is each subject's mean response to heat, plus `noise` times its SD. It
    correlates with the heat maps nearly everywhere, and hardly at all with those of warmth.
    """
    everyone, rng, runs = people("volume"), generator_for("r", condition, subjects, noise), []
    maps, response = everyone.maps[CONDITIONS.index(condition)], everyone.maps[0].mean(axis=1)
    for _ in range(count):
        score = response + noise * response.std() * rng.standard_normal(len(response))
        own, others = np.split(rng.permutation(len(score)), [subjects])
        table = pd.DataFrame({"score": score[own]})
        result = analyse("volume", Cell((subjects,), **SLOPE), table, maps[own])
        if len(rows := result.table):
            held_out, observed = (
                everyone.at_rows(_correlation(score[each], maps[each]), rows)
                for each in (others, own)
            )
            errors = np.array([rows.effect_r - held_out, observed - held_out])
            runs.append([*errors.mean(axis=1), *errors[:, 0]])
    labels = ("All rows: effect_r", "observed", "Top row: effect_r", "observed ")
    errors = (f"{mean:+.3f}" for mean in np.mean(runs, axis=0))
    head = {
        "Maps": condition,
        "Subjects": subjects,
        "Covariate's noise": noise,
        "Studies": len(runs),
    }
    return head | dict(zip(labels, errors, strict=True))


def _correlation(score: np.ndarray, maps: np.ndarray) -> np.ndarray:
    score, maps = score - score.mean(), maps - maps.mean(axis=0)
    return score @ maps / np.linalg.norm(score) / np.linalg.norm(maps, axis=0)


def memory_cell(subjects: int) -> dict[str, Any]:
    """Return the peak memory and CPU time of two groups with two sessions, listed by session."""
    everyone, rng = people("volume"), generator_for("memory", subjects)
    table = pd.DataFrame({"session": ["a", "b"]}).merge(
        pd.DataFrame({"subject": range(subjects), "group": np.resize([*"abb"], subjects)}), "cross"
    )
    mixed = rng.standard_normal((len(table), 59), np.float32) @ moments("volume")[0][0]
    image = everyone.image(mixed)
    options = {"formula": "group * session", "variance": "unequal", "height_control": "fwer"}
    tracemalloc.start()
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nipeak.NipeakWarning)
        nipeak.infer_peaks_group(nib.four_to_three(image), None, table, "group", **options)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "Subjects": subjects,
        "The maps, MB": f"{image.dataobj.size * 8 / 1e6:.0f}",
        "Peak memory, MB": f"{peak / 1e6:.0f}",
        "CPU seconds": f"{seconds:.1f}",
    }


def null_studies(space: str, name: str) -> int:
    """Return how many studies to draw. The three conditions come closest to the level."""
    return (35 if space == "volume" else 25) * (4 if name.startswith("three conditions") else 1)


def main() -> None:
    """Run the chosen sections."""
    arguments = parse_arguments(__doc__, ["null", "signal", "power", "correlation", "memory"])

    def times(count: int) -> int:
        return 2 if arguments.quick else count

    equal = ["20 against 20", "10 against 40", "normal covariate, 40", "exponential covariate, 50"]
    sections = {
        "null": (null_cell, [(*run, times(null_studies(*run))) for run in RUNS]),
        "signal": (signal_cell, [(*run, times(20)) for run in RUNS]),
        "power": (power_cell, [(name, times(40)) for name in equal]),
        "correlation": (
            correlation_cell,
            [
                (c, n, noise, times(20))
                for c, n, noise in (
                    ("heat", 25, 1),
                    ("heat", 40, 1),
                    ("warmth", 25, 0),
                    ("warmth", 40, 0),
                )
            ],
        ),
        "memory": (memory_cell, [(50,), (100,), (200,)]),
    }
    for name in arguments.only:
        publish(PAGE, name, markdown(run_cells(*sections[name], name, arguments)), arguments)


if __name__ == "__main__":
    main()
