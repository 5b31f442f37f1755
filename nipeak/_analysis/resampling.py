"""Resample a study's subjects under the null hypothesis, for p-values and thresholds."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._core.detection.resampling import Resampler, Tally, sign_flips
from .._core.detection.search import Search
from .._core.seeds import sign_flip_generator
from .._errors import InputError
from .._options import NEEDS_SUBJECTS, Settings
from .._progress import working
from .._studies.spool import append, temporary_file
from .parts import Prepared


def resample_null(
    parts: Sequence[Prepared],
    searches: Sequence[Search],
    settings: Settings,
    n_jobs: int,
) -> Tally | None:
    """Return the tally of ``settings.n_resamples`` null maps, which does not depend on `n_jobs`.

    The subjects' maps wait in a temporary file, and are read a few thousand sites at a time.
    """
    if not settings.n_resamples:
        return None
    subjects = [part.study.subjects for part in parts if part.study.subjects is not None]
    if not subjects:
        raise InputError(NEEDS_SUBJECTS)
    from joblib import Parallel, delayed
    from threadpoolctl import threadpool_limits

    model, tallies = subjects[0].model, list[Tally]()
    flips = sign_flips(
        settings.n_resamples, model.n_subjects, sign_flip_generator(settings.random_state)
    )
    with temporary_file() as file:
        file.fileno()  # puts it on disk from the start, where it can be mapped
        count = 0
        for volumes in zip(*(each.volumes() for each in subjects), strict=True):
            count += 1
            for part, volume in zip(parts, volumes, strict=True):
                append(file, part.space.to_core(volume, float)[part.space.mask])
        data = np.memmap(file, float, "r").reshape(count, -1)
        resampler = Resampler(
            searches,
            lambda signs, sites: model.sign_flips(data[:, sites]).statistic(signs),
            settings.connectivity,
        )
        # The threads share the cores out themselves, so their matrix products must not.
        with threadpool_limits(1), working("Resampling the subjects", settings.n_resamples) as step:
            threads = Parallel(n_jobs, require="sharedmem", return_as="generator")
            for tally in threads(map(delayed(resampler.tally), flips)):
                tallies.append(tally)
                step.done += len(tally.highest)
    return reduce(Tally.plus, tallies)
