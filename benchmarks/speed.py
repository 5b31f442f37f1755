"""Time nipeak beside Nilearn, and as jobs grow; rewrite docs/speed.md. Needs Linux."""

import argparse
import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from threadpoolctl import threadpool_limits

import nipeak
from nipeak import simulate

from .common import DATA, ROOT, markdown, parse_arguments, publish

Rows = list[dict[str, Any]]
Job = Callable[[], nipeak.PeakResult]
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")}
_FILES = (
    "import sys, glob; maps = sorted(glob.glob(sys.argv[1] + '/sub-*')); "
    "mask = sys.argv[1] + '/mask.nii.gz'\n"
)
_NIPEAK_GROUP = _FILES + "import nipeak; nipeak.infer_peaks_group(maps, mask)"
_NILEARN_GROUP = _FILES + (
    "import pandas; from nilearn.glm.second_level import SecondLevelModel\n"
    "design = pandas.DataFrame({'mean': [1] * len(maps)})\n"
    "SecondLevelModel(mask_img=mask).fit(maps, design_matrix=design).compute_contrast('mean')"
)
_NILEARN_MAP = (
    "import sys; from nilearn import plotting, reporting; _, path, out = sys.argv\n"
    "reporting.get_clusters_table(path, 3.18).to_csv(out + '/table.tsv', sep='\\t')\n"
    "plotting.plot_glass_brain(path, threshold=3.18, output_file=out + '/glass_brain.png')"
)
# A child's own high-water mark. Its rusage would include this process's, from the fork.
_PEAK = "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"


def seconds_of(call: Callable[[], Any]) -> float:
    """Return how long a call takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def python(*arguments: Any) -> str:
    """Run a new interpreter on one thread, and return what it printed."""
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    return subprocess.run(
        command, check=True, cwd=ROOT, env=os.environ | _ONE_THREAD, capture_output=True, text=True
    ).stdout


def process(code: str, *arguments: Any) -> tuple[float, float]:
    """Return the seconds and peak MB of a whole process."""
    start = time.perf_counter()
    kilobytes = int(python("-c", code + _PEAK, *arguments).split()[-1])
    return time.perf_counter() - start, kilobytes / 1024


def _data(name: str) -> Path:
    if not (DATA / name).is_dir():
        raise SystemExit(f"Set NIPEAK_TEST_DATA to the folder that holds {name}.")
    return DATA / name


def _beside(job: str, ours: float, theirs: float, unit: str = "s") -> dict[str, str]:
    digits = 2 if unit == "s" else 0
    return {
        "job": job,
        "nipeak": f"{ours:.{digits}f} {unit}",
        "beside": f"{theirs:.{digits}f} {unit}",
        "ratio": f"{ours / theirs:.3f}",
    }


def in_turn(calls: list[Callable[[], Any]], repeats: int) -> list[float]:
    """Return each call's median seconds, taking turns so that all meet the same machine."""
    times = [[seconds_of(call) for call in calls] for _ in range(repeats)]
    return list(np.median(times, axis=0))


def one_map(arguments: argparse.Namespace) -> Rows:
    """Time a real SPM map: as a whole command, and in memory."""
    from nilearn.reporting import get_clusters_table

    folder = _data("spm_tone_counting")
    path, repeats = folder / "spmT_0001.nii", 1 if arguments.quick else 15
    with tempfile.TemporaryDirectory() as out:
        command = partial(python, "-m", "nipeak", "map", path, "--out", f"{out}/ours")
        script = partial(python, "-c", _NILEARN_MAP, path, out)
        theirs, *ours = in_turn([script, command, partial(command, "--no-report")], repeats)
    rows = [
        _beside("`nipeak map`", ours[0], theirs),
        _beside("with `--no-report`", ours[1], theirs),
    ]

    t_map, mask = (
        nib.Nifti1Image(np.asarray(image.dataobj).copy(), image.affine)
        for image in map(nib.load, (path, folder / "mask.nii"))
    )
    infer = partial(nipeak.infer_peaks, t_map, mask, 8.07, "t", 98)
    jobs = {
        "`infer_peaks`": infer,
        'with `method="carve"`': partial(infer, method="carve", random_state=0),
        'with `location="wald"`': partial(infer, location="wald"),
    }
    theirs, *ours = in_turn([partial(get_clusters_table, t_map, 3.18), *jobs.values()], repeats)
    return rows + [_beside(job, each, theirs) for job, each in zip(jobs, ours, strict=True)]


def group(arguments: argparse.Namespace) -> Rows:
    """Time whole processes on real subjects' maps, each in a gzipped file of its own."""
    count, repeats = (10, 1) if arguments.quick else (100, 2)
    series = nib.load(_data("emotion_n100") / "maps.nii.gz").slicer[..., :count]
    mask = nib.Nifti1Image(np.any(series.dataobj, axis=-1).astype(np.uint8), series.affine)
    rows = []
    for kind in ("int16", "float32"):  # the first is the data set's own
        with tempfile.TemporaryDirectory() as folder:
            mask.to_filename(f"{folder}/mask.nii.gz")
            for number, image in enumerate(nib.four_to_three(series)):
                image.to_filename(f"{folder}/sub-{number:03}.nii.gz", dtype=kind)
            codes = _NIPEAK_GROUP, _NILEARN_GROUP
            ours, theirs = np.mean(
                [[process(code, folder) for code in codes] for _ in range(repeats)], axis=0
            )
        rows += [
            _beside(f"{count} subjects, {kind}: time", ours[0], theirs[0]),
            _beside(f"{count} subjects, {kind}: peak memory", ours[1], theirs[1], "MB"),
        ]
    return rows


def _tenfold(name: str, small: Job, large: Job, repeats: int) -> dict[str, str]:
    """Compare two jobs. Memory is traced in a run of its own, since tracing is slow."""
    rows, memory = [], []
    for job in (small, large):
        tracemalloc.start()
        rows.append(len(job().table))
        memory.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    seconds = in_turn([small, large], repeats)
    return {
        "tenfold": name,
        "rows": f"{rows[0]}, {rows[1]}",
        "seconds": f"{seconds[0]:.2f}, {seconds[1]:.2f}",
        "time grew": f"{seconds[1] / seconds[0]:.1f}",
        "peak MB": f"{memory[0]:.0f}, {memory[1]:.0f}",
        "memory grew": f"{memory[1] / memory[0]:.1f}",
    }


def growth(arguments: argparse.Namespace) -> Rows:
    """Grow the voxels, the peaks, the subjects and the resamples tenfold, one at a time."""
    side, count, repeats = (32, 20, 1) if arguments.quick else (64, 200, 3)

    def simulator(side: int, peaks: int) -> simulate.Simulator:
        centers = (np.argwhere(np.ones((side // 12,) * 3))[:peaks] + 0.5) * 12
        return simulate.Simulator(simulate.Signal(centers, 9, 4.5), 3.0, (side,) * 3)

    def field(side: int, peaks: int) -> Job:
        z = simulator(side, peaks).field(0)
        return partial(nipeak.infer_peaks_array, z, smoothness=3.0, threshold=6)

    wider, crowded = round(side * 10 ** (1 / 3)), side * 3 // 2
    peaks = (crowded // 12) ** 3 // 10
    with tempfile.TemporaryDirectory() as folder:

        def subjects(count: int) -> Job:
            files = [f"{folder}/{number}-of-{count}.nii" for number in range(count)]
            images = simulator(side * 3 // 4, 8).subject_imgs(count, 0)
            for file, image in zip(files, images, strict=True):
                image.to_filename(file)
            return partial(nipeak.infer_peaks_group, files, height_control="fwer", random_state=0)

        few, many = (partial(subjects(30), n_resamples=n) for n in (100, 1000))
        pairs = {
            f"voxels: {side**3:,} to {wider**3:,}": (field(side, 8), field(wider, 8)),
            f"peaks: {peaks} to {10 * peaks}": (field(crowded, peaks), field(crowded, 10 * peaks)),
            f"subjects: {count} to {10 * count:,}": (subjects(count), subjects(10 * count)),
            "resamples: 100 to 1,000": (few, many),
        }
        few()  # so that no job pays for an import
        return [_tenfold(name, *jobs, repeats) for name, jobs in pairs.items()]


def many_rows(arguments: argparse.Namespace) -> Rows:
    """Run the whole command on a flat signal, in rough noise and in smooth, where rows abound."""
    rows = []
    for fwhm, side in ((1.0, 64), (2.1, 110)):
        shape = (side // 3 if arguments.quick else side,) * 3
        noise = simulate.Simulator(simulate.Signal(np.empty((0, 3)), 1, 1), fwhm, shape).field(0)
        with tempfile.TemporaryDirectory() as out:
            nib.Nifti1Image(noise + 3, np.eye(4)).to_filename(f"{out}/z.nii")
            command = ["map", f"{out}/z.nii", "--stat", "z", "--fwhm", str(fwhm), "--out", out]
            seconds, peak = process(f"from nipeak.cli import main; assert main({command}) == 0")
            found = len(Path(out, "peaks.tsv").read_text().splitlines()) - 1
        rows.append(
            {"FWHM": fwhm, "rows": f"{found:,}", "seconds": f"{seconds:.0f}", "MB": f"{peak:.0f}"}
        )
    return rows


def batch(arguments: argparse.Namespace) -> Rows:
    """Run ``nipeak bids`` on small maps, with a report for each."""
    simulator = simulate.Simulator(
        simulate.Signal([[-38, -22, 50], [40, -64, -4]], 7, 20), 14, ROOT / "data/study/mask.nii.gz"
    )
    count = 2 if arguments.quick else 20
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            path = Path(folder, f"in/sub-{number}/sub-{number}_contrast-a_stat-z_statmap.nii.gz")
            path.parent.mkdir(parents=True)
            simulator.z_img(number).to_filename(path)
        command = ["bids", f"{folder}/in", f"{folder}/out", "participant", "--fwhm", "14"]
        seconds, peak = process(f"from nipeak.cli import main; assert main({command}) == 0")
    return [{"maps": count, "seconds a map": f"{seconds / count:.2f}", "MB": f"{peak:.0f}"}]


SECTIONS = {section.__name__: section for section in (one_map, group, growth, many_rows, batch)}


def main() -> None:
    """Run the chosen sections, one job at a time and on one thread."""
    arguments = parse_arguments(__doc__, SECTIONS)
    compileall.compile_dir(ROOT / "nipeak", quiet=1)  # as pip does, and did for Nilearn
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "nilearn"))
    publish(
        "speed.md",
        "machine",
        f"{os.cpu_count()} cores of an {processor}, Python {platform.python_version()}, "
        f"{packages}.",
        arguments,
    )
    with threadpool_limits(1):
        for name in arguments.only:
            publish("speed.md", name, markdown(SECTIONS[name](arguments)), arguments)


if __name__ == "__main__":
    main()
