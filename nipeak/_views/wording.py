"""Plain words for a result's columns, flags and methods."""

from .._record import Record
from .tables import number

FLAGS = {
    "edge": (
        "The peak is on the edge of the mask, or has no smooth top. The true peak may lie "
        "outside, so there is no interval or region."
    ),
    "plateau": (
        "The top is flat, usually because the map was clipped. Its height and place are unknown, "
        "so there is no interval or region."
    ),
    "unbounded": (
        "The data do not bound the Wald region in some direction. The height interval stands; "
        "the score region is always bounded."
    ),
    "unmatched": (
        "Climbing from the selected peak, the field used for inference has no smooth peak within "
        "two FWHM and clear of the mask's edge, so there is no interval or region."
    ),
    "shared": (
        "Two selected peaks were matched to this one. Their rows repeat each other: count them "
        "as one peak."
    ),
}

#: Each column's meaning and units.
COLUMNS: dict[str, tuple[str, str | None]] = {
    "peak_id": (
        "The peak's number, strongest first; the same in every table, image and figure.",
        None,
    ),
    "cluster_id": (
        "The cluster of face-connected voxels above the pre-threshold that holds the peak.",
        None,
    ),
    **{
        axis: (f"World {axis} coordinate of the peak, found between voxels.", "mm")
        for axis in "xyz"
    },
    "stat": (
        "Observed height in the map's units, found between voxels. Inflated by selection.",
        None,
    ),
    "z_score": ("Observed height on the z scale.", None),
    "voxel_stat": (
        "The highest of the voxels that enclose the peak, as other packages report it.",
        None,
    ),
    "p_peak": ("Chance that a peak of pure noise above the pre-threshold is this high.", None),
    "p_fdr": ("p_peak adjusted for the false discovery rate over all candidates.", None),
    "p_fwer": ("Chance that pure noise has a peak this high anywhere in the search region.", None),
    "height": (
        "Median-unbiased true height, given selection; a noncentrality if the df are known.",
        None,
    ),
    "height_low": ("Lower confidence limit of the true height.", None),
    "height_high": ("Upper confidence limit of the true height.", None),
    "region_volume_mm3": ("Volume of the confidence region for the true peak's location.", "mm^3"),
    **{
        f"semi_axis_{k}_mm": (f"{rank} semi-axis of the ellipsoid that holds the region.", "mm")
        for k, rank in enumerate(("Longest", "Middle", "Shortest"), start=1)
    },
    "region_at_edge": (
        "Whether the region reaches the edge of the mask, beyond which nothing is known.",
        None,
    ),
    "cluster_size_mm3": ("Volume of the cluster.", "mm^3"),
    "selection_z": (
        "The height that was tested: z_score, or that of the noisier field for carve and split.",
        None,
    ),
    "cohens_d": (
        "Median-unbiased Cohen's d at the true peak, in residual standard deviations.",
        None,
    ),
    "cohens_d_low": ("Lower confidence limit of Cohen's d.", None),
    "cohens_d_high": ("Upper confidence limit of Cohen's d.", None),
    "label": ("The atlas structure at the observed peak.", None),
    "region_labels": (
        "The structures that the region reaches, with their shares of its volume (not "
        "probabilities).",
        None,
    ),
    "flags": ("Why a number is missing or needs care, comma-separated; empty when clean.", None),
}

_GREEN_TAYLOR = (
    "Green and Taylor. Inference for location and height of peaks of a standardized field after "
    "selection."
)
_CONTROLS = {
    "pcer": ("a per-comparison error rate of {alpha:g} (truncated Gaussian test)", None),
    "fdr": (
        "a false discovery rate of {alpha:g} over peaks (Benjamini and Hochberg, 1995)",
        "Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and "
        "powerful approach to multiple testing. Journal of the Royal Statistical Society B, 57, "
        "289-300.",
    ),
    "fwer": (
        "a family-wise error rate of {alpha:g} (random field theory; Worsley et al., 1996)",
        "Worsley et al. (1996). A unified statistical approach for determining significant "
        "signals in images of cerebral activation. Human Brain Mapping, 4, 58-73.",
    ),
}


def methods(record: Record) -> tuple[str, list[str]]:
    """Return a methods paragraph for a paper, and its references."""
    settings, level = record.settings, f"{record.settings.confidence_level * 100:g}%"
    widths = " x ".join(number(width, 1) for width in record.smoothness.fwhm)
    within = " within a region of interest" if "search region" in record.sources else ""
    origin = record.sources["smoothness"]
    control, reference = _CONTROLS.get(
        settings.height_control or "", ("a threshold fixed in advance", None)
    )
    sentences = [
        f"Peak inference was done with nipeak {record.versions['nipeak']}, after Green and Taylor.",
        f"The {record.stat} map"
        + (f" ({record.dof:g} degrees of freedom)" if record.dof else "")
        + (" was converted to z and" if record.stat == "t" else " was")
        + " interpolated with a quintic spline.",
        f"The noise had {'a mean' if record.smoothness.is_local else 'a'} FWHM of {widths} mm"
        + ("." if origin == "argument" else f" ({origin})."),
    ]
    if settings.method != "standard":
        sentences.append(
            "Peaks were selected on the map plus noise of the same covariance (data "
            f"{'carving' if settings.method == 'carve' else 'splitting'}, gamma = "
            f"{settings.gamma:g}, seed {settings.random_state})."
        )
    sentences += [
        f"Local {'maxima and minima beyond |z|' if settings.two_sided else 'maxima above z'} = "
        f"{settings.pre_threshold:g}{within} "
        f"were candidates ({len(record.candidates)}), and {len(record.table)} passed z = "
        f"{record.threshold:.2f}"
        + (f" (t = {record.stat_threshold:.2f})" if record.stat == "t" else "")
        + f", for {control.format(alpha=settings.alpha)}.",
        f"For each we report a median-unbiased estimate and a {level} confidence interval of the "
        "true height"
        + (" (the noncentrality)" if record.dof else "")
        + (" and of Cohen's d" if "cohens_d" in record.table else "")
        + ", conditional on selection.",
        f"Locations are given with {level} confidence regions"
        + (
            " from a selective score test, which extends Green and Taylor's method and is "
            "supported by simulation."
            if settings.location == "score"
            else " (Wald ellipsoids)."
        ),
    ]
    if record.effective_dof != record.dof:
        sentences.append(
            f"To allow for heavy-tailed residuals, both use {record.effective_dof:.1f} effective "
            "degrees of freedom."
        )
    sentences.append("Intervals and regions hold for each peak, not for all at once.")
    return " ".join(sentences), [_GREEN_TAYLOR, *([reference] if reference else [])]
