"""Atlases that one word names. Nilearn downloads each once, and keeps it in its cache.

Nothing heavy is imported here until one is fetched, since ``nipeak --help`` lists the names.
"""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import InputError


class NamedAtlas(NamedTuple):
    """An atlas in MNI space.

    Attributes
    ----------
    source : its name in a paper, with the work to cite.
    volume, surface : fetch it, given ``nilearn.datasets``. A surface is fsaverage5.
    """

    source: str
    volume: Callable[[Any], Any]
    surface: Callable[[Any], Any] | None = None


def _harvard_oxford(datasets: Any, part: str) -> Any:
    return datasets.fetch_atlas_harvard_oxford(f"{part}-maxprob-thr25-2mm", verbose=0)


def _whole_harvard_oxford(datasets: Any) -> dict[str, Any]:
    """Join the two atlases: a nucleus where there is one, else a gyrus, else the tissue."""
    import numpy as np
    from nibabel.nifti1 import Nifti1Image
    from nilearn.image import load_img

    cortex, below = (_harvard_oxford(datasets, part) for part in ("cort", "sub"))
    image = load_img(cortex["maps"])
    gyri, deep = (
        np.rint(load_img(each["maps"]).get_fdata()).astype(int) for each in (cortex, below)
    )
    is_tissue = np.array(
        [index == 0 or "Cerebral" in name for index, name in enumerate(below["labels"])]
    )
    names = [*cortex["labels"], *below["labels"][1:]]
    values = np.where(deep > 0, deep + len(cortex["labels"]) - 1, 0)
    values = np.where(is_tissue[deep] & (gyri > 0), gyri, values).astype(np.int16)
    return {"maps": Nifti1Image(values, image.affine), "labels": dict(enumerate(names))}


def _schaefer(parcels: int) -> NamedAtlas:
    return NamedAtlas(
        f"the Schaefer atlas of {parcels} parcels in 7 networks (Schaefer et al., 2018)",
        lambda datasets: datasets.fetch_atlas_schaefer_2018(n_rois=parcels, verbose=0),
    )


def _yeo(networks: int) -> NamedAtlas:
    return NamedAtlas(
        f"the atlas of {networks} networks (Yeo et al., 2011)",
        lambda datasets: datasets.fetch_atlas_yeo_2011(n_networks=networks, verbose=0),
    )


_AT_25 = "at 25% probability"
ATLASES = {
    "aal": NamedAtlas(
        "the AAL3 atlas (Rolls et al., 2020)",
        lambda datasets: datasets.fetch_atlas_aal(version="3v2", verbose=0),
    ),
    "aal-spm12": NamedAtlas(
        "the AAL atlas (Tzourio-Mazoyer et al., 2002)",
        lambda datasets: datasets.fetch_atlas_aal(version="SPM12", verbose=0),
    ),
    "harvard-oxford": NamedAtlas(
        f"the Harvard-Oxford cortical and subcortical atlases {_AT_25} (Desikan et al., 2006; "
        "Frazier et al., 2005)",
        _whole_harvard_oxford,
    ),
    "harvard-oxford-cortical": NamedAtlas(
        f"the Harvard-Oxford cortical atlas {_AT_25} (Desikan et al., 2006)",
        lambda datasets: _harvard_oxford(datasets, "cort"),
    ),
    "harvard-oxford-subcortical": NamedAtlas(
        f"the Harvard-Oxford subcortical atlas {_AT_25} (Frazier et al., 2005)",
        lambda datasets: _harvard_oxford(datasets, "sub"),
    ),
    "destrieux": NamedAtlas(
        "the Destrieux atlas (Destrieux et al., 2010)",
        lambda datasets: datasets.fetch_atlas_destrieux_2009(verbose=0),
        lambda datasets: datasets.fetch_atlas_surf_destrieux(verbose=0),
    ),
    "juelich": NamedAtlas(
        f"the Juelich histological atlas {_AT_25} (Eickhoff et al., 2005)",
        lambda datasets: datasets.fetch_atlas_juelich("maxprob-thr25-2mm", verbose=0),
    ),
    "yeo": _yeo(7),
    "yeo-17": _yeo(17),
    "schaefer": _schaefer(400),
}
#: The names, for help and messages.
LISTING = f"{', '.join(ATLASES)}, or schaefer-100 to schaefer-1000"
ATLASES |= {f"schaefer-{parcels}": _schaefer(parcels) for parcels in range(100, 1001, 100)}


def atlas_name(atlas: Any) -> str | None:
    """Return the key in `ATLASES` that `atlas` is, unless it is a file."""
    name = re.sub(r"[ _]", "-", atlas.lower()) if isinstance(atlas, str) else None
    return name if name in ATLASES and not Path(atlas).is_file() else None


def is_word(atlas: Any) -> bool:
    """Whether `atlas` looks like a name, and not like a path."""
    return isinstance(atlas, str) and bool(re.fullmatch(r"[\w -]+", atlas))


def fetch_atlas(name: str, kind: str = "volume") -> Any:
    """Return an atlas from Nilearn's cache, into which it is downloaded if need be.

    An atlas that has several versions comes in the one for this `kind` of space.
    """
    from nilearn import datasets

    atlas = ATLASES[name]
    try:
        with warnings.catch_warnings(action="ignore"):  # such as of structures that an image lacks
            return ((kind == "surface" and atlas.surface) or atlas.volume)(datasets)
    except Exception as error:  # a download or an archive can fail in any number of ways
        problem = "could not be downloaded" if isinstance(error, OSError) else "could not be read"
        raise InputError(
            f"The atlas {name!r} is not whole in Nilearn's cache ({datasets.get_data_dirs()[0]}), "
            f"and {problem} ({type(error).__name__}). If this machine is offline, use the atlas "
            "once on one that is online, copy its nilearn_data folder here, and set NILEARN_DATA "
            "to that folder. If the cache is damaged, delete the atlas's folder in it. Or give the "
            "atlas's image with atlas_labels (--atlas-labels)."
        ) from error
