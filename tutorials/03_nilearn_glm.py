"""From a Nilearn first-level model, on a simulated run."""

import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import FirstLevelModel, make_first_level_design_matrix

import nipeak
from nipeak import simulate

warnings.filterwarnings("ignore", ".*Generation of a mask")  # Nilearn's, and harmless

out = Path("tutorial-output/glm")
out.mkdir(parents=True, exist_ok=True)
mask = Path(__file__).resolve().parents[1] / "data" / "study" / "mask.nii.gz"

# Stand-in data: 80 scans of smooth noise, with a response to tapping in left motor cortex.
events = pd.DataFrame({"onset": [10, 50, 90, 130], "duration": 16, "trial_type": "tapping"})
design = make_first_level_design_matrix(np.arange(80) * 2.0, events)
simulator = simulate.Simulator(simulate.Signal([[-38, -22, 50]], 1.6, fwhm=20), 14.0, mask)
rng = np.random.default_rng(0)
scans = [100 + simulator.field(rng) + (level - 1) * simulator.mean for level in design["tapping"]]
run = nib.Nifti1Image(np.stack(scans, axis=-1), simulator.affine)

# minimize_memory=False keeps the residuals, from which nipeak learns the smoothness.
model = FirstLevelModel(mask_img=mask, minimize_memory=False).fit(run, design_matrices=design)
result = nipeak.infer_peaks_glm(model, "tapping", height_control="fwer")
print(result)

# The same rows in the layout of Nilearn's get_clusters_table.
print(result.clusters_table().round(2).to_string(index=False))
result.plot_stat_map(title="tapping", output_file=out / "slices.png")
print(f"Open {out / 'slices.png'}")
