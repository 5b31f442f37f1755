"""Run the jobs, here or on a Dask cluster, and report how they went."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from ..._analysis.labels import open_atlas
from ..._errors import InputError
from ..._io.maps.sides import is_surface
from ..._io.maps.volume import VolumeMap
from ..._options import collect_settings
from ..._spaces.smoothness import Smoothness
from ..._studies.known_group import check_n_subjects
from ..._studies.study import check_dof
from ..output import Output
from . import dataset
from .jobs import Job, Outcome, find_maps, run_job


def run_bids(out_dir: Path, options: dict[str, Any], output: Output) -> int:
    """Analyse every contrast that the parsed `options` choose. Return 1 if any failed, else 0."""
    root, out_dir = options.pop("derivatives_dir").resolve(), out_dir.resolve()
    level, n_jobs, scheduler = map(options.pop, ("level", "n_jobs", "scheduler"))
    labels = {"sub": "participant_label", "task": "task_label", "contrast": "contrast_label"}
    filters = {key: options.pop(name) for key, name in labels.items()}
    if not root.is_dir():
        raise InputError(
            f"{str(root)!r} is not a folder. Give the folder that holds the GLM's results."
        )
    if n_jobs == 0:
        raise InputError("--n-jobs must be a number of processes, or -1 for all cores.")
    options = {
        key: value.absolute() if isinstance(value, Path) else value
        for key, value in options.items()
    }
    f_contrasts = options.pop("f_contrasts")
    _check_options(options)
    if options["n_subjects"] is not None and level != "group":
        raise InputError("--n-subjects is for group maps. Leave it out at the participant level.")
    dataset.check_output(root, out_dir)
    maps, left_out = find_maps(root, level, filters, options["mesh"], f_contrasts=f_contrasts)
    jobs = [Job(path, name, out_dir, options, output) for name, path in maps.items()]
    if level == "group" and filters["sub"]:
        print(
            "nipeak: warning: --participant-label has no effect at the group level, whose maps "
            "were already fitted to their participants.",
            file=sys.stderr,
        )
    with _connect(scheduler) if scheduler else nullcontext() as client:
        dataset.describe(out_dir, list(maps))
        outcomes = []
        for outcome in _on_cluster(client, jobs) if client else _here(jobs, n_jobs):
            outcomes.append(outcome)
            detail = f" ({outcome.message})" if outcome.status == "done" else ""
            line = f"[{len(outcomes)}/{len(jobs)}] {outcome.status}: {outcome.name}{detail}"
            print(line, file=sys.stderr, flush=True)
    failures = sorted(outcome for outcome in outcomes if outcome.status == "failed")
    dataset.summarize(out_dir, failures)
    for note in left_out:
        print(note)
    for outcome in failures:
        print(f"Failed: {outcome.name}: {outcome.message}")
    counts = Counter(outcome.status for outcome in outcomes)
    print(
        f"{counts['done']} analysed, {counts['unchanged']} skipped as unchanged, "
        f"{counts['failed']} failed."
    )
    print(f"Open {out_dir / 'index.html'}")
    return 1 if failures else 0


def _check_options(options: dict[str, Any]) -> None:
    """Raise once, before anything is written, for a mistake that every job would hit."""
    collect_settings(options)
    check_dof(options["dof"])
    check_n_subjects(options["n_subjects"])
    open_atlas(options["atlas"], options["atlas_labels"])
    if options["smoothness"] is not None:
        Smoothness.from_fwhm(options["smoothness"])
    roles = {"mask_img": "mask", "roi_img": "region of interest", "within_img": "within_img"}
    for key, role in roles.items():
        if options[key] is not None and options["mesh"] is None and not is_surface(options[key]):
            VolumeMap(options[key], role)


def _here(jobs: list[Job], n_jobs: int) -> Iterator[Outcome]:
    pending = {job.name: job for job in jobs}
    try:
        processes = Parallel(n_jobs, return_as="generator_unordered")
        for outcome in processes(map(delayed(run_job), jobs)):
            del pending[outcome.name]
            yield outcome
    except RuntimeError as error:  # joblib's word for a worker that was killed
        cause = (
            f"A worker process died ({type(error).__name__}). Run again, with fewer --n-jobs if "
            "memory ran out."
        )
        yield from (Outcome(name, "failed", cause) for name in pending)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install nipeak with its extra: pip install '.[dask]'."
        ) from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address."
        ) from None


def _on_cluster(client: Any, jobs: list[Job]) -> Iterator[Outcome]:
    """Yield outcomes as they finish. The scheduler reruns the jobs of a lost worker."""
    from distributed import as_completed

    futures = {client.submit(run_job, job, pure=False): job.name for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except Exception as error:
            cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
            yield Outcome(futures[future], "failed", cause)
