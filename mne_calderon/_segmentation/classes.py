"""What the network tells apart, in the order of its outputs. Training reads it too."""

from typing import NamedTuple

from .tissues import COMPACT_BONE, CSF, GREY, OUTSIDE, SCALP, SPONGY_BONE, WHITE

# Scored in voxels of 1 mm, and of 4 mm for a first look at the head.
CLASSES = OUTSIDE, SCALP, COMPACT_BONE, SPONGY_BONE, CSF, GREY, WHITE


class Part(NamedTuple):
    """A part of the brain, with FreeSurfer's numbers for its left and its right."""

    name: str
    labels: tuple[int, int]
    cortex: tuple[int, ...] = ()  # where its grey matter has other numbers
    is_fluid: bool = False
    is_core: bool = False  # it lies within the white surface


FLUID = Part("CSF", (24, 24), is_fluid=True)
VENTRICLE = Part("lateral ventricle", (4, 43), is_fluid=True, is_core=True)
CEREBRUM = Part("cerebrum", (2, 41), cortex=(3, 42), is_core=True)
# Scored in voxels of 2 mm, inside the skull.
PARTS = (
    FLUID,
    VENTRICLE,
    Part("temporal horn", (5, 44), is_fluid=True),
    Part("third ventricle", (14, 14), is_fluid=True),
    Part("fourth ventricle", (15, 15), is_fluid=True),
    CEREBRUM,
    Part("cerebellum", (7, 46), cortex=(8, 47)),
    Part("brain stem", (16, 16)),
    Part("ventral diencephalon", (28, 60), is_core=True),
    Part("thalamus", (10, 49), is_core=True),
    Part("caudate", (11, 50), is_core=True),
    Part("putamen", (12, 51), is_core=True),
    Part("pallidum", (13, 52), is_core=True),
    Part("hippocampus", (17, 53)),
    Part("amygdala", (18, 54)),
    Part("accumbens", (26, 58), is_core=True),
)
# After the parts come the log odds that a voxel is on the right, and that the image
# does not show it, because it was blanked or blurred.
RIGHT, GUESSED = len(PARTS), len(PARTS) + 1
N_PART_SCORES = len(PARTS) + 2
