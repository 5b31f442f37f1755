"""Plans and checks of replications: real power, error rates, moved peaks, and 21 pain studies."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

import nipeak
from nipeak import simulate
from nipeak._replication.maps import maps_of

from . import studies
from .common import (
    DATA,
    FWHM_PER_LENGTH,
    generator_for,
    markdown,
    parse_arguments,
    publish,
    run_cells,
    tiled_signal,
)

PAGE = "replication-method.md"
#: The SD of a covariate, whose slope is the population's mean.
SPREAD = 0.5
SHIFTS_MM = (0, 6, 12, 18, 24, 36, 48)
#: A second study needs no rows of its own, and is quicker without.
NO_ROWS: dict[str, Any] = {"height_control": None, "threshold": 30}


class Cell(NamedTuple):
    """A real study's name, some bumps' number and height, or the faces map's factor; and its study.

    Each study that has rows is also judged by so many `empties`: studies without any signal.
    """

    source: str | tuple[int, float] | int
    subjects: int
    pairs: int
    design: str = "one sample"
    empties: int = 1

    @property
    def fitted(self) -> int:
        """The design's columns."""
        return 2 if self.design in ("two groups", "covariate") else 1

    def regressor(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Return each subject's share of the signal. Subjects are on the last axis."""
        if self.design == "covariate":
            return SPREAD * rng.standard_normal(shape)
        return np.ones(shape) * (np.arange(shape[-1]) % 2 if self.fitted == 2 else 1)

    def power(self, d: np.ndarray, n: Any, z: Any = 1.645) -> np.ndarray:
        """Return the chance that the t of `n` new subjects passes `z`; NaN without an `n`."""
        d, n, z = (np.asarray(each, float)[..., None] for each in (d, n, z))
        information = n / self.fitted**2
        if self.design == "covariate":  # a new study draws its own covariate
            information = SPREAD**2 * stats.chi2.ppf(np.arange(0.5, 12) / 12, n - 1)
        t, mean = stats.t.isf(special.ndtr(-z), n - self.fitted), d * np.sqrt(information)
        chance = 1 - special.nctdtr(n - self.fitted, mean, t)
        return np.where(np.isnan(chance) & ~np.isnan(n), mean > t, chance).mean(axis=-1)


CELLS = {
    "emotion, 10": Cell("emotion", 10, 12),
    "emotion, 15": Cell("emotion", 15, 10, empties=8),
    "emotion, 40": Cell("emotion", 40, 5),
    "heat, 15": Cell("heat", 15, 15),
    "rejection, 20": Cell("rejection", 20, 15),
    "heat - warmth, 15": Cell("heat - warmth", 15, 30),
    "rejection - friend, 25": Cell("rejection - friend", 25, 70),
    "reappraisal, 15": Cell("reappraisal", 15, 40),
    "two groups: emotion, 40": Cell("emotion", 40, 8, "two groups"),
    "two groups: heat, 28": Cell("heat", 28, 20, "two groups"),
    "covariate: emotion, 40": Cell("emotion", 40, 14, "covariate"),
    "covariate: heat, 28": Cell("heat", 28, 20, "covariate"),
    "bare t map: emotion, 15": Cell("emotion", 15, 8, "bare"),
    "bare t map: heat - warmth, 25": Cell("heat - warmth", 25, 20, "bare"),
    "faces z, times 5": Cell(5, 25, 8, "z"),
    "25 bumps of 8": Cell((25, 8), 25, 4, "z"),
    "25 bumps of 5": Cell((25, 5), 25, 10, "z"),
    "25 bumps of 3.5": Cell((25, 3.5), 25, 40, "z"),
    "3 bumps of 5": Cell((3, 5), 25, 50, "z"),
}


@cache
def d_and_sd(source: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a population's maps of Cohen's d and of the SD."""
    people = studies.population(source)
    maps = [image.get_fdata() for image in people.subject_imgs(len(people), 0, replace=False)]
    sd = np.std(maps, axis=0)
    return np.mean(maps, axis=0) / np.maximum(sd, 1e-20), sd


def real_study(
    cell: Cell, noise: list[Any], signal: Any, rng: np.random.Generator, **options: Any
) -> nipeak.PeakResult:
    """Add a map of signal to real subjects' residuals, and analyse them as a user would."""
    x, mask = cell.regressor((cell.subjects,), rng), studies.population(cell.source).mask_img
    maps = [
        nib.Nifti1Image(image.get_fdata() + own * signal, mask.affine)
        for image, own in zip(noise, x, strict=True)
    ]
    if cell.fitted == 2:
        options |= {"design_matrix": np.column_stack([x**0, x]), "contrast": [0, 1]}
    if cell.design != "bare":
        return nipeak.infer_peaks_group(maps, mask, **options)
    fit = nipeak.infer_peaks_group(maps, mask, **NO_ROWS)
    return nipeak.infer_peaks(fit.stat_img, mask, fit.smoothness, stat="t", dof=fit.dof, **options)


def draw_noise(cell: Cell, rng: np.random.Generator) -> tuple[list[Any], list[Any]]:
    """Return the residuals, with random signs, of two studies that share no subject."""
    people, n = studies.population(cell.source), cell.subjects
    noise = people.subject_imgs(2 * n, rng, flip_signs=True, replace=False)
    return noise[:n], noise[n:]


def draw_pair(cell: Cell, rng: np.random.Generator) -> tuple[list[Any], list[Callable], Callable]:
    """Return two results of one signal; ways to draw each again without any; and the true d."""
    if isinstance(cell.source, str):
        (d, sd), mask = d_and_sd(cell.source), studies.population(cell.source).mask_img
        noise = draw_noise(cell, rng)

        def flipped(maps: list[Any]) -> nipeak.PeakResult:
            maps = [nib.Nifti1Image(rng.choice([-1, 1]) * m.get_fdata(), m.affine) for m in maps]
            return real_study(cell, maps, 0, rng, **NO_ROWS)

        return (
            [real_study(cell, own, d * sd, rng) for own in noise],
            [partial(flipped, own) for own in noise],
            simulate.MapSignal(nib.Nifti1Image(d, mask.affine), mask),
        )
    if isinstance(cell.source, tuple):
        first = studies.bumps_study(*cell.source, None, rng)
    else:
        first = studies.faces_study(cell.source, None, rng)

    def again(signal: studies.Truth, **options: Any) -> nipeak.PeakResult:
        simulator = simulate.Simulator(signal, first.fwhm, first.mask_img)
        return studies.gaussian_study(simulator, None, rng).analyse(**options)

    return (
        [first.analyse(), again(first.truth)],
        [partial(again, studies.NOTHING, **NO_ROWS)] * 2,
        lambda points: first.truth(points) / np.sqrt(cell.subjects),
    )


@lru_cache(maxsize=1)
def residuals(source: str | None) -> np.ndarray:
    """Return a population's residual maps over their SD, or Gaussian ones for the bumps."""
    if source:
        people = studies.population(source)
        images = people.subject_imgs(len(people), 0, replace=False)
    else:
        simulator = simulate.Simulator(studies.NOTHING, studies.FWHM, studies.brain())
        images = simulator.subject_imgs(60, 0)
    maps = np.array([image.get_fdata(dtype=np.float32) for image in images])
    return (maps - maps.mean(axis=0)) / np.maximum(maps.std(axis=0), 1e-20)


def region_power(
    cell: Cell, result: nipeak.PeakResult, plan: Any, true_d: Callable, rng: np.random.Generator
) -> float:
    """Run a row's planned study 100 times in its region. Subjects repeat only if they must."""
    record, n = result._record, int(plan["n_subjects"])
    inside = record.grid.to_image(maps_of(record)["volume"].region_sites(record, plan.name))
    d = true_d(nib.affines.apply_affine(record.grid.affine, np.argwhere(inside)))
    noise = residuals(cell.source if isinstance(cell.source, str) else None)[:, inside]
    x, sign = cell.regressor((100, n), rng), rng.choice([-1.0, 1.0], (100, n))
    x -= (cell.fitted - 1) * x.mean(axis=1, keepdims=True)
    norm = np.linalg.norm(x, axis=1, keepdims=True)
    drawn = [rng.choice(len(noise), n, replace=n > len(noise)) for _ in x]
    slope, mean, count = (
        np.array([np.bincount(*each, len(noise)) for each in zip(drawn, weights, strict=True)])
        for weights in (sign * x / norm, (cell.fitted - 1) * sign / np.sqrt(n), sign**2)
    )
    error, dof = slope @ noise, n - cell.fitted
    t = (norm * d + error) / np.sqrt((count @ noise**2 - error**2 - (mean @ noise) ** 2) / dof)
    return float(np.mean(t.max(axis=1) > stats.t.isf(special.ndtr(-plan["z_threshold"]), dof)))


def plain_plan(cell: Cell, d: np.ndarray) -> np.ndarray:
    """Return the subjects for a power of 0.8, taking each `d` at its word."""
    n = np.full(len(d), cell.fitted + 1)
    while (short := cell.power(d, n) < 0.8).any():
        n += short
    return n


def real_power(
    cell: Cell, result: nipeak.PeakResult, true_d: Callable, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the real power of each row's plans."""
    table, d = result.table, true_d(result.table[["x", "y", "z"]].to_numpy())
    point, region, brain = (
        result.plan_replication(search=search, n_subjects=cell.subjects)
        for search in ("coordinates", "region", "brain")
    )
    information = cell.subjects * (SPREAD**2 if cell.design == "covariate" else cell.fitted**-2)
    at_its_word = plain_plan(cell, table["stat"].to_numpy() / np.sqrt(information))
    rows = table[["peak_id"]].assign(
        height=d * np.sqrt(information),
        uncorrected=cell.power(d, at_its_word),
        planned=cell.power(d, point["n_subjects"]),
        safe=cell.power(d, point["n_subjects_safe"]),
        brain=cell.power(d, brain["n_subjects"], brain["z_threshold"]),
        region=np.nan,
    )
    for row, plan in region.dropna(subset="n_subjects").head(5).iterrows():
        rows.loc[row, "region"] = region_power(cell, result, plan, true_d, rng)
    return rows


def run_pairs(name: str, pairs: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each row's real power and p-values; and its p-values in studies without signal."""
    warnings.simplefilter("ignore")
    cell, frames, nulls = CELLS[name], [], []
    sizes = {"n_subjects": cell.subjects, "other_n_subjects": cell.subjects}
    for pair in range(pairs):
        rng = generator_for("planned pairs", name, pair)
        results, empties, true_d = draw_pair(cell, rng)
        for own, other, empty in zip(results, results[::-1], empties[::-1], strict=True):
            if own.table.empty:
                continue
            rows = real_power(cell, own, true_d, rng).assign(study=len(frames))
            frames.append(
                rows.join(own.check_replication(other, **sizes)[["p_smaller", "p_moved"]])
            )
            for _ in range(cell.empties):
                nulls.append(own.check_replication(empty()).assign(study=len(nulls)))
    return pd.concat(frames, ignore_index=True), pd.concat(nulls, ignore_index=True)


def mean_of(rows: pd.DataFrame, values: pd.Series, digits: int = 2, error: bool = False) -> str:
    """Format a mean over all rows that have a value, and over the top rows.

    The first can have its standard `error`, which allows for rows that share a study.
    """
    means = (values.mean(), values[rows["peak_id"][values.index] == 1].mean())
    every, top = ("-" if np.isnan(mean) else f"{mean:.{digits}f}" for mean in means)
    if error and values.count():
        by_study = (values - means[0]).groupby(rows["study"]).sum()
        every += f" ± {np.linalg.norm(by_study) / values.count():.{digits}f}"
    return f"{every} / {top}"


def rejected(p: pd.Series) -> pd.Series:
    """Return one for each p-value below 0.05, and NaN where there is none."""
    return (p < 0.05).astype(float).where(p.notna())


def pairs_section(arguments: Any) -> None:
    """Publish the real power of plans, and how often each true null is rejected."""
    cells = [(name, 3 if arguments.quick else cell.pairs) for name, cell in CELLS.items()]
    found = dict(zip(CELLS, run_cells(run_pairs, cells, "pairs", arguments), strict=True))
    power = [
        {
            "Cell": name,
            "Studies": rows["study"].nunique(),
            "Rows with a plan": mean_of(rows, rows["planned"].notna()),
            "Good rows with one": mean_of(rows, rows["planned"].notna()[rows["height"] > 3]),
            "Uncorrected": mean_of(rows, rows["uncorrected"]),
            "`n_subjects`": mean_of(rows, rows["planned"], error=True),
            "Safe": mean_of(rows, rows["safe"]),
            "Whole brain": mean_of(rows, rows["brain"]),
            "Region": mean_of(rows, rows["region"]),
        }
        for name, (rows, _) in found.items()
    ]
    publish(PAGE, "power", markdown(power), arguments)
    found["All cells"] = tuple(
        pd.concat(
            [rows.assign(study=rows["study"] * len(each) + i) for i, rows in enumerate(each)],
            ignore_index=True,
        )
        for each in zip(*found.values(), strict=True)
    )

    def rate(rows: pd.DataFrame, test: str) -> str:
        return mean_of(rows, rejected(rows[test]), 3, error=test != "p_moved")

    errors = [
        {"Cell": name, "Studies without signal": nulls["study"].nunique()}
        | {f"`{test}`": rate(nulls, test) for test in ("p_replication", "p_region")}
        | {f"`{test}`": rate(rows, test) for test in ("p_smaller", "p_moved")}
        | {"`p_moved`, no signal": rate(nulls, "p_moved")}
        for name, (rows, nulls) in found.items()
    ]
    publish(PAGE, "errors", markdown(errors), arguments)


def oracle_distance(points: np.ndarray, center: np.ndarray, sd: float) -> float:
    """Return how many SDs of noise it takes to make any of the points a top of a bump of 8.

    The point must become level, and as high as the centre. Lengths are in the noise's correlation
    lengths.
    """
    far = np.linalg.norm(points - center, axis=1)
    height, correlation = 8 * np.exp(-((far / sd) ** 2) / 2), np.exp(-(far**2) / 2)
    slope = height * far / sd**2
    rise = np.maximum(8 - height - correlation * far * slope, 0)  # given the slope
    variance = np.maximum(2 - 2 * correlation - (correlation * far) ** 2, 1e-9)
    return float(np.sqrt(np.min(slope**2 + rise**2 / variance)))


def move_bumps(width: float, maps: int) -> dict[str, Any]:
    """Return how often z bumps of 8, `width` times as wide as the noise, are found to move."""
    warnings.simplefilter("ignore")
    rng, fwhm, p, oracle = generator_for("moved bumps", width), 3.0, defaultdict(list), []
    for _ in range(maps):
        signal, shape = tiled_signal(3, 8, 2.4, fwhm, 4.7e5, rng)  # with room to move

        def analyse(centers: Any, height: float, shape: Any = shape, **options: Any) -> Any:
            bumps = simulate.Signal(centers, height, width * fwhm)
            field = simulate.Simulator(bumps, fwhm, shape).field(rng)
            return nipeak.infer_peaks_array(field, smoothness=fwhm, **options)

        first = analyse(signal.peak_positions, 8, height_control="fwer")
        rows, peaks = np.flatnonzero(first.table["distinct"]), first._record.peak_points()
        regions = [first._record.region_points(row) for row in rows]
        own = np.linalg.norm(peaks[rows, None] - signal.peak_positions, axis=2).argmin(axis=1)
        centers, step = signal.peak_positions[own], rng.standard_normal((len(rows), 3))
        step *= fwhm / np.linalg.norm(step, axis=1, keepdims=True)
        edges = [each[np.argmax(each @ way)] for each, way in zip(regions, step, strict=True)]
        seconds = {"Same": (centers, 8), "Edge": (edges, 8), "Faint": (edges, 2)}
        seconds |= {f"{far:g}": (centers + far * step, 8) for far in (0.5, 1, 1.5, 2, 3)}
        for name, bumps in seconds.items():
            p[name] += list(first.check_replication(analyse(*bumps, **NO_ROWS))["p_moved"])
        length = fwhm / FWHM_PER_LENGTH
        oracle += [
            oracle_distance(points / length, center / length, width / 2**0.5)
            for points, center in zip(regions, centers + step, strict=True)
        ]
    known = special.ndtr(np.array(oracle) - special.ndtri(0.95))
    unknown = stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, np.square(oracle))
    return (
        {"Bump's FWHM": f"{width:.1f}", "Rows": len(oracle)}
        | {name: f"{rejected(pd.Series(own)).mean():.2f}" for name, own in p.items()}
        | {"Oracles, at 1": f"{known.mean():.2f}, {unknown.mean():.2f}"}
    )


def faces_result(noise: Any, signal: np.ndarray, **options: Any) -> nipeak.PeakResult:
    """Add a map of signal to a z map of noise in the faces study's mask, and analyse it."""
    image = nib.Nifti1Image(noise.get_fdata() + signal, noise.affine)
    return nipeak.infer_peaks(image, studies.brain(), studies.FWHM, stat="z", **options)


def move_real(source: str, size: int, later_size: int, pairs: int) -> dict[str, Any]:
    """Return the same for real signal, which moves forwards as a whole within its mask.

    For faces a size is the factor on its Cohen's d. Otherwise it is the number of subjects.
    """
    warnings.simplefilter("ignore")
    rng, frames = generator_for("moved", source, size, later_size), defaultdict(list)
    for _ in range(pairs):
        if source == "faces":
            (d, mask), scales = studies.faces(), (size, later_size)
            simulator = simulate.Simulator(studies.NOTHING, studies.FWHM, mask)
            noise, analyse = [simulator.z_img(rng) for _ in scales], faces_result
        else:
            cell, (d, sd) = Cell(source, size, pairs), d_and_sd(source)
            mask, scales = studies.population(source).mask_img, (sd, sd)
            noise, analyse = draw_noise(cell, rng), partial(real_study, cell, rng=rng)
        first = analyse(noise[0], scales[0] * d, height_control="fwer")
        for shift in SHIFTS_MM:
            moved = ndimage.shift(d, [0, shift / mask.affine[1, 1], 0], order=1)
            second = analyse(noise[1], scales[1] * moved, **NO_ROWS)
            frames[shift].append(first.check_replication(second))
    tables = {shift: pd.concat(own, ignore_index=True) for shift, own in frames.items()}
    name = f"faces z, times {size} then {later_size}" if source == "faces" else f"{source}, {size}"
    row = {"Cell": name, "FWHM, mm": f"{first.smoothness.fwhm.mean():.0f}", "Studies": pairs}
    return (
        row
        | {"Rows": tables[0]["p_moved"].count()}
        | {f"{far} mm": mean_of(rows, rejected(rows["p_moved"])) for far, rows in tables.items()}
    )


def moved_section(arguments: Any) -> None:
    """Publish the power of ``p_moved``."""
    cells = [(width, 1 if arguments.quick else 4) for width in (1.0, 2**0.5, 2.0)]
    rows = run_cells(move_bumps, cells, "moved bumps", arguments)
    publish(PAGE, "moved bumps", markdown(rows), arguments)
    real = [
        (*cell, 1 if arguments.quick else pairs)
        for *cell, pairs in (
            ("faces", 10, 10, 4),
            ("faces", 10, 40, 2),
            ("faces", 20, 20, 3),
            ("emotion", 50, 50, 6),
            ("heat", 25, 25, 10),
            ("rejection", 25, 25, 10),
        )
    ]
    publish(PAGE, "moved real", markdown(run_cells(move_real, real, "moved", arguments)), arguments)


def pain_section(arguments: Any) -> None:
    """Take each pain study's top row, and every other study as its replication."""
    warnings.simplefilter("ignore")
    sizes = pd.read_csv(DATA / "pain21" / "studies.tsv", sep="\t").set_index("study")["n"]
    sizes = sizes[:4] if arguments.quick else sizes
    analyse = partial(nipeak.infer_peaks, stat="t")
    results = {
        name: analyse(DATA / "pain21" / f"{name}_t.nii.gz", n_subjects=n, **NO_ROWS)
        for name, n in sizes.items()
    }
    lines = []
    for name, result in results.items():
        n = sizes[name]
        # No row depends on those below it, so a threshold just under the top one saves their time.
        first = analyse(
            DATA / "pain21" / f"{name}_t.nii.gz",
            n_subjects=n,
            height_control=None,
            threshold=result.candidates["z_score"].max() - 1e-3,
        )
        top, checks = first.table.iloc[0], []
        for other in sizes.index.drop(name):
            try:
                checks.append(first.check_replication(results[other]).iloc[0].rename(other))
            except nipeak.InputError as error:
                if "lies in the second's mask" not in str(error):
                    raise
        rows = pd.DataFrame(checks).infer_objects()
        m, t, observed = sizes[rows.index], rows["replication_stat"], top["stat"] / np.sqrt(n)
        lines.append(
            {
                "First study": f"{name[-2:]} ({n})",
                "Others": len(rows),
                "d, uncorrected": observed,
                "d, corrected": top["effect_d"],
                "d, lower limit": top["effect_d_low"],
                "d, mean of others": rows["replication_effect_d"].mean(),
                "Replicated": rejected(rows["p_replication"]).mean(),
                "In the region": rejected(rows["p_region"]).mean(),
                "Smaller than uncorrected": np.mean(
                    np.nan_to_num(stats.nct.cdf(t, m - 1, observed * np.sqrt(m))) < 0.05
                ),
                "`p_smaller`": rejected(rows["p_smaller"]).mean(),
                "`p_moved`": rejected(rows["p_moved"]).mean(),
            }
        )
    table = pd.DataFrame(lines)
    lines.append({"First study": "Mean", **table.iloc[:, 2:].mean()})
    shown = [
        {
            k: ("-" if np.isnan(v) else f"{v:.2f}") if isinstance(v, float) else v
            for k, v in line.items()
        }
        for line in lines
    ]
    publish(PAGE, "pain21", markdown(shown), arguments)


SECTIONS = {"pairs": pairs_section, "moved": moved_section, "pain21": pain_section}

if __name__ == "__main__":
    chosen = parse_arguments(__doc__, SECTIONS)
    for section in chosen.only:
        SECTIONS[section](chosen)
