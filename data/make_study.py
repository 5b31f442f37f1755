"""Regenerate the simulated study in data/study: python data/make_study.py."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.datasets import load_mni152_brain_mask

from nipeak import simulate

SUBJECTS, NOISE_FWHM, SIGNAL_FWHM = 20, 14.0, 22.0
CENTERS = [[-38, -22, 50], [40, -64, -4], [-46, 16, 16], [4, 20, 40]]
HEIGHTS = [9.0, 8.0, 7.0, 6.0]


def main(folder: Path) -> None:
    """Write the subjects' maps, the mask, a toy atlas and the true peaks."""
    folder.mkdir(parents=True, exist_ok=True)
    signal = simulate.Signal(CENTERS, HEIGHTS, SIGNAL_FWHM)
    simulator = simulate.Simulator(signal, NOISE_FWHM, load_mni152_brain_mask(resolution=5))
    simulator.mask_img.to_filename(folder / "mask.nii.gz")
    for number, image in enumerate(simulator.subject_imgs(SUBJECTS, random_state=0), start=1):
        # Scaled integers keep the files small.
        stored = nib.Nifti1Image(np.rint(image.get_fdata() * 1000).astype(np.int16), image.affine)
        stored.header.set_slope_inter(0.001, 0)
        stored.to_filename(folder / f"sub-{number:02d}_effect.nii.gz")
    truth = pd.DataFrame(signal.peak_positions, columns=list("xyz")).assign(
        height=signal.peak_heights, cohens_d=signal.peak_heights / np.sqrt(SUBJECTS)
    )
    truth.round(3).to_csv(folder / "true_peaks.tsv", sep="\t", index=False)

    # The atlas is the brain cut into octants. It is no anatomy.
    voxels = np.moveaxis(np.indices(simulator.mask.shape), 0, -1)
    octant = (nib.affines.apply_affine(simulator.affine, voxels) > [0, -20, 15]) @ [4, 2, 1] + 1
    atlas = (octant * simulator.mask).astype(np.uint8)
    nib.Nifti1Image(atlas, simulator.affine).to_filename(folder / "octants.nii.gz")
    names = [
        f"{x} {y} {z}"
        for x in ("left", "right")
        for y in ("back", "front")
        for z in ("bottom", "top")
    ]
    pd.DataFrame({"index": range(1, 9), "name": names}).to_csv(
        folder / "octants.tsv", sep="\t", index=False
    )


if __name__ == "__main__":
    main(Path(__file__).parent / "study")
