"""Images: their files, their frames and their voxels."""
