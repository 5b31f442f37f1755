"""The contrast's estimate in its own units, from the image that goes with a statistic."""

from contextlib import suppress

import numpy as np

from .._core.arrays import Floats, finite
from .._errors import InputError
from .._io.checks.repairs import Blocks
from .._io.maps.base import ImageLike, Map
from .._io.packages.discovery import Discovery
from .study import Study


def read_estimate(
    study: Study, given: ImageLike | None, found: Discovery, blocks: Blocks | None
) -> None:
    """Set `study.estimate`. A file that was only found, and does not fit, is left out."""
    image = found.image
    if given is not None:
        if not study.statistic.signed:
            raise InputError(
                "An F contrast has no single estimate, so effect_img (--effect-img) cannot be "
                "used. Leave it out; from subject maps or a model, each row's estimate is given."
            )
        _use(study, image, image.open_alike(given, "effect map"), "argument", blocks)
    elif study.statistic.signed:
        with suppress(InputError):
            if effect := found.first(lambda package: package.effect()):
                _use(study, image, effect.value, effect.source, blocks)


def _use(study: Study, image: Map, effect: Map, source: str, blocks: Blocks | None) -> None:
    remedy = "Give the estimate of the same contrast, from the same model."
    if not effect.on_grid_of(image):
        raise InputError(f"The {effect.label} is on another grid than the {image.label}. {remedy}")
    values = finite(effect.read())
    if blocks:
        values = blocks.smooth(values, study.mask)
    if (share := _disagreement(values[study.mask], study.values[study.mask])) > 0.01:
        raise InputError(
            f"The sign of the {effect.label} differs from that of the {image.label} at "
            f"{share:.0%} of the {image.sites}. {remedy}"
        )
    study.estimate = np.where(study.mask, values, 0)
    study.provenance.sources["estimate"] = source
    # Two maps of one bucket share its `contents`, and its checksum is recorded already.
    study.provenance.inputs += effect.checksums() if effect.contents is not image.contents else []


def _disagreement(estimates: Floats, statistics: Floats) -> float:
    """Return the share of opposite signs, away from zero, where rounding decides them."""
    clear = np.abs(statistics) >= np.median(np.abs(statistics))
    return float(np.mean(np.sign(estimates[clear]) != np.sign(statistics[clear])))
