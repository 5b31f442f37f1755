"""The statistics: NumPy and SciPy only, in voxel coordinates, in 1 to 3 dimensions."""
