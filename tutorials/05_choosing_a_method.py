"""Standard, carve or split? Compare them on peaks near the threshold."""

import numpy as np
import pandas as pd

import nipeak
from nipeak import simulate

signal = simulate.Signal(20 * (np.argwhere(np.ones((25, 25))) + 0.5), heights=4.0, fwhm=6.0)
field = simulate.Simulator(signal, 4.0, (500, 500)).field(random_state=0)

measures = ["power", "height_coverage", "interval_length", "region_coverage", "region_volume"]
columns = {}
for method in ("standard", "carve", "split"):
    result = nipeak.infer_peaks_array(field, smoothness=4.0, method=method, random_state=1)
    columns[method] = simulate.score(result, signal).summary.loc[measures, "estimate"]
print(pd.DataFrame(columns).round(2))

print("""
All three cover. The standard method finds the most peaks, with the longest intervals.
Carving trades discoveries for shorter intervals. Splitting finds what carving finds, and
bounds it less tightly. Choose the method and the seed before you look at the map.
""")

# When planning a study, the power can be had without simulation.
for name, gamma in (("standard", 0), ("carve or split", 1)):
    power = simulate.approximate_power(4.0, signal_fwhm=6.0, noise_fwhm=4.0, ndim=2, gamma=gamma)
    print(f"Approximate power, {name}: {power:.2f}")
