"""What each column and flag of the table means."""

from ..._errors import InputError

FLAGS = {
    "edge": (
        "The peak is on the edge of the mask or of the chosen sites, or has no smooth top. The "
        "true peak may lie outside, so there is no height, and a region only if the peak is "
        "distinct."
    ),
    "plateau": (
        "The top is flat, usually because the map was clipped. Its effect has only the limit "
        "nearer zero; there is no height, and a region only if the peak is distinct."
    ),
    "unbounded": (
        "The data do not bound the Wald region in some direction. The height interval stands; "
        "the score region is always bounded."
    ),
    "unmatched": (
        "Climbing from the selected peak, the field used for inference has no smooth peak within "
        "two FWHM and clear of the mask's edge, so there is no height."
    ),
    "shared": (
        "Two selected peaks were matched to this one. Their rows repeat each other: count them "
        "as one peak."
    ),
}

#: The effect's columns in other units than the statistic's, best first: the words for those units
#: in a heading and in a sentence, and the effect's symbol.
EFFECT_UNITS = {
    "effect_d": ("d", "as Cohen's d", "d = "),
    "effect_r": ("r", "as a partial correlation", "r = "),
    "effect_f": ("f", "as Cohen's f", "f = "),
    "effect_raw": ("contrast units", "in the contrast's own units", ""),
}
_EFFECTS = {"effect": "in the units of height"} | {n: own[1] for n, own in EFFECT_UNITS.items()}

#: What each column means. Its units are in its name: see `units`.
COLUMNS = {
    "peak_id": "The peak's number, strongest first; the same in every table, image and figure.",
    "cluster_id": (
        "The cluster of connected voxels above the pre-threshold, or the piece of within_img, that "
        "holds the peak."
    ),
    **{axis: f"World {axis} coordinate of the peak, found between voxels." for axis in "xyz"},
    "structure": (
        "The CIFTI structure that holds the peak. A subcortical one has no hemisphere or vertex."
    ),
    "hemisphere": "On a surface, the peak's hemisphere: left, right, or none (cerebellum).",
    "vertex": "The index, from 0, of the peak's highest vertex in that hemisphere.",
    "stat": "Observed height in the map's units, found between voxels. Inflated by selection.",
    "z_score": "Observed height on the z scale.",
    "voxel_stat": (
        "The highest of the voxels or vertices that enclose the peak, as other packages report it."
    ),
    "p_peak": "Chance that a peak of pure noise above the pre-threshold is this high.",
    "p_fdr": "p_peak adjusted for the false discovery rate over all candidates.",
    "p_fwer": "Chance that pure noise has a peak this high anywhere in the search region.",
    "height": (
        "Median-unbiased true height, given selection; a noncentrality if the df are known, and "
        "its root for F."
    ),
    "height_low": "Lower confidence limit of the true height.",
    "height_high": "Upper confidence limit of the true height.",
    "region_volume_mm3": "Volume of the confidence region for the true peak's location.",
    "region_area_mm2": "On a surface, the area of the region's vertices.",
    **{
        f"semi_axis_{k}_mm": f"{rank} semi-axis of the ellipsoid that holds the region."
        for k, rank in enumerate(("Longest", "Middle", "Shortest"), start=1)
    },
    "region_at_edge": (
        "Whether the region reaches the edge of the mask, beyond which nothing is known."
    ),
    "cluster_size_mm3": "Volume of the cluster.",
    "cluster_p_fwer": (
        "Chance that pure noise has a cluster this large anywhere in the search region."
    ),
    "cluster_p_fdr": "The cluster's p-value, adjusted for the false discovery rate of clusters.",
    "cluster_area_mm2": "On a surface, the area of the cluster.",
    "selection_z": (
        "The height that was tested: z_score, or that of the noisier field for carve and split."
    ),
    "cohens_d": "Median-unbiased Cohen's d at the true peak, in residual standard deviations.",
    "cohens_d_low": "Lower confidence limit of Cohen's d.",
    "cohens_d_high": "Upper confidence limit of Cohen's d.",
    "cohens_f": "Median-unbiased Cohen's f at the true peak of an F map.",
    "cohens_f_low": "Lower confidence limit of Cohen's f.",
    "cohens_f_high": "Upper confidence limit of Cohen's f.",
    **{
        f"{name}{end}": f"{what} of the true map at the row's own coordinates, {words}."
        for name, words in _EFFECTS.items()
        for end, what in (("", "Estimate"), ("_low", "Lower limit"), ("_high", "Upper limit"))
    },
    "prominence": "How far the map falls, at least, on any path to a higher row.",
    "distinct": "Whether the row shows a true peak of its own, which its region holds.",
    "parent_id": "The distinct row that this one stands under: itself if distinct, or 0.",
    "label": "The atlas structure at the observed peak.",
    "region_labels": (
        "The structures that the region reaches, with their shares of its volume (not "
        "probabilities)."
    ),
    "flags": "Why a number is missing or needs care, comma-separated; empty when clean.",
}


def meaning(name: str) -> str | None:
    """Return what a column means, if any table has it. An F contrast has one for each row."""
    text = "Row {} of the contrast, estimated at the voxel of voxel_stat. Inflated by selection."
    row = name.removeprefix("estimate_")
    return COLUMNS.get(name) if row == name else text.format(row)


def units(name: str) -> str | None:
    """Return a column's units, as BIDS writes them."""
    ending = "mm" if name in ("x", "y", "z") else name.rpartition("_")[2]
    return {"mm": "mm", "mm2": "mm^2", "mm3": "mm^3"}.get(ending)


def check_names(names: list[str]) -> None:
    """Raise for a name that no result's table has, so that a slip shows before any analysis."""
    if unknown := [name for name in names if not meaning(name)]:
        raise InputError(
            f"--columns has {', '.join(map(repr, unknown))}, which no table has. Choose from "
            f"{', '.join(COLUMNS)}."
        )
