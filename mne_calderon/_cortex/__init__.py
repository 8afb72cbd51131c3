"""The surfaces of the cortex, from volumes in voxels of 1 mm. Lengths are in voxels."""
