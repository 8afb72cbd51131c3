"""The table of tissues, and the roles that a head takes from it."""

import pytest

import mne_calderon as mc
from mne_calderon._segmentation.tissues import MODELS, OUTSIDE, SEGMENTED

from ..volumes import shell_image


def head_of(*values):
    image = shell_image((10, 16, 22), (2, 2, 2))
    conductivity = dict(enumerate(values, 1))
    return mc.make_head_from_labels(image, conductivity, sources_in=1, precision=3e-3)


@pytest.mark.parametrize("model", MODELS.values())
def test_each_segmented_label_is_in_one_compartment(model):
    labels = [label for tissue in model for label in tissue.labels]
    assert sorted([OUTSIDE, *labels]) == sorted(SEGMENTED)


@pytest.mark.parametrize(
    "values, skull",
    [
        ((("cortex", 0.33), ("calvaria", 0.01), ("skin", 0.43)), (1,)),
        ((("brain", 0.33), 0.01, 0.43), (1,)),
        ((("brain", 0.33), ("skull", 0.3), ("muscle_on_bone", 0.43)), (1,)),
        ((("grey", 0.33), ("csf", 1.79), ("fat", 0.01)), ()),
    ],
)
def test_a_role_is_the_tables_or_else_follows_the_conductivity(values, skull):
    anatomy = head_of(*values).anatomy
    assert (anatomy.cortex, anatomy.skull) == ((0,), skull)


def test_a_head_prints_its_tissues():
    named = head_of(("brain", 0.33), ("skull", 0.01), ("scalp", 0.43))
    assert "S/m of brain: 0.33, skull: 0.01, scalp: 0.43>" in repr(named)
    assert "label 1: 0.33, label 2: 0.01, label 3: 0.4>" in repr(
        head_of(0.33, 0.01, 0.4)
    )
