"""One random person, made from a map: the shape, the layers, and their brightness."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from .lattices import FIELD_OF_VIEW, Field, Lattice
from .layers import KIND, NAMES, Layers
from .maps import Kind
from .painter import Build, Contrast, paint

_BRIGHTNESS = {
    Kind.SOFT: (0.25, 0.85),
    Kind.MUCOSA: (0.2, 0.9),
    Kind.EYE: (0.05, 0.4),
    Kind.VESSEL: (0.15, 1.3),
    Kind.COMPACT: (0.0, 0.18),
    Kind.SPONGY: (0.03, 0.4),
    Kind.SINUS: (0.15, 0.8),
    Kind.PLEXUS: (0.25, 0.7),
    Kind.WHITE: (0.97, 1.05),
    Kind.LESION: (0.55, 1),
}
# Of each part's grey matter: its brightness, from 0 for the cortex's to 1 for the white
# matter's, and the width of its border with that, in mm.
_GREY_PARTS = {
    "cerebrum": ((0, 0), (0.8, 2.2)),
    "cerebellum": ((-0.1, 0.35), (1, 3.5)),
    "brain stem": ((0.5, 0.9), (1, 3)),
    "ventral diencephalon": ((0.55, 1), (1, 5)),
    "thalamus": ((0.25, 0.7), (2, 9)),
    "caudate": ((0.05, 0.4), (1, 2.5)),
    "putamen": ((0.2, 0.6), (1, 3.5)),
    "pallidum": ((0.6, 1.02), (1, 4)),
    "hippocampus": ((-0.05, 0.2), (1, 2)),
    "amygdala": ((-0.05, 0.25), (1, 3)),
    "accumbens": ((0, 0.3), (1, 3)),
}
# In mm: three bends, two wide fields, and those for patches, blobs, grain and drift.
_FIELD_SIZES = *[(25, 60)] * 3, *[(25, 60)] * 2, (10, 25), (5, 14), (2, 4), (20, 50)


class Dice(np.random.Generator):
    """Random choices, in the words that this recipe uses."""

    def between(self, low: float, high: float) -> float:
        """Draw evenly."""
        return float(self.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is even."""
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        """Draw yes or no."""
        return bool(self.random() < probability)


class Painting(NamedTuple):
    """A person at the points of a lattice."""

    water: np.ndarray
    fat: np.ndarray
    skin: np.ndarray  # the depth under it, in mm
    cavity: np.ndarray  # the depth in it
    classes: np.ndarray
    parts: np.ndarray
    sides: np.ndarray  # -1 on the left, 1 on the right, and 0 outside the brain
    blobs: np.ndarray  # a random field


class Person:
    """A head in the field of view, whose coordinates all attributes have."""

    def __init__(self, layers: Layers, dice: Dice) -> None:
        self.stack, self.dice = layers.stack, dice
        is_child = dice.chance(0.15)
        size = dice.between(0.74, 0.98) if is_child else dice.between(0.9, 1.1)
        stretch = dice.normal(1, 0.045, 3) * [dice.choice([-1, 1]), 1, 1]
        # From the scanner's axes to the head's own: right, forward and up.
        self.axes = Rotation.from_rotvec(dice.normal(0, [0.22, 0.11, 0.11])).as_matrix()
        pitch = Rotation.from_rotvec([layers.pitch, 0, 0]).as_matrix()
        linear = pitch @ (stretch[:, None] * self.axes / size)
        self.centre = FIELD_OF_VIEW / 2 + [0, -8, 18] + dice.normal(0, [3, 6, 10])
        self.to_map = from_matvec(linear, layers.centre - linear @ self.centre)
        self.mirror = int(np.sign(stretch[0]))
        from_map = np.linalg.inv(self.to_map)
        self.eyes = apply_affine(from_map, layers.eyes)
        self.points = apply_affine(from_map, layers.points)

        self.fields = [Field(dice, dice.between(*sizes)) for sizes in _FIELD_SIZES]
        self.build = self._build(is_child, layers.centre)
        self._choose_contrast()
        brain, bone = layers.kinds >= Kind.GREY, layers.kinds == Kind.COMPACT
        self.balls = np.array(
            [
                [*dice.choice(layers.points[where]), dice.between(5, most) * is_there]
                for where, most, is_there in (
                    (brain, 28, dice.chance(0.15)),
                    (brain, 20, dice.chance(0.12)),
                    (bone, 20, dice.chance(0.1)),
                )
            ]
        )

    def paint(self, lattice: Lattice) -> Painting:
        """Return the signal and the truth at some points."""
        fields = tuple(field(lattice) for field in self.fields)
        values = np.zeros((4, *lattice.shape), np.float32)
        classes, parts, sides = labels = np.zeros((3, *lattice.shape), np.int8)
        paint(
            *(self.stack, lattice.axes, self.to_map, fields, self.build),
            *(self.contrast, self.levels, self.parts, self.balls, 0.9 * lattice.step),
            (values, labels, np.zeros(KIND, np.float32)),
        )
        return Painting(*values, classes, parts, self.mirror * sides, fields[6])

    def _build(self, is_child: bool, centre: np.ndarray) -> Build:
        between, chance = self.dice.between, self.dice.chance
        # The maps are of older people, whose brains have shrunk.
        is_young = is_child or chance(0.55)
        return Build(
            bend=between(0, 2.8),
            skull=between(0.35, 0.9) if is_child else self.dice.scale(0.75, 1.8),
            tightness=between(0.3, 0.95) if is_young else between(-0.25, 0.4),
            scalp=between(-3.5, 0.5) if is_child else between(-2.5, 4),
            cortex=between(0.1, 0.8) if is_young else between(-0.15, 0.3),
            white=between(-0.3, 0.35),
            narrower_ventricles=between(0, 2.2) * is_young,
            outer_table=between(0.6, 2.3),
            inner_table=between(0.6, 3.2),
            marrow_from=between(-3, 0) if chance(0.72) else between(0, 2.5),
            dermis=between(0.6, 3.8),
            fat_depth=between(4, 12),
            midline=float(centre[0]),
            crown=float(centre[2]) + between(15, 55),
            galea=between(0, 2.8),
            dura=between(0.3, 1.5),
            sheet=between(0.3, 1.3) if chance(0.45) else -1.0,
        )

    def _choose_contrast(self) -> None:
        between, chance = self.dice.between, self.dice.chance
        self.levels = levels = np.zeros(len(Kind))
        for kind, limits in _BRIGHTNESS.items():
            levels[kind] = between(*limits)
        grey = between(0.5, 0.76) if chance(0.75) else between(0.42, 0.88)
        levels[Kind.CSF] = fluid = grey * between(0.04, 0.55)
        self.parts = np.ones((len(NAMES), 2))
        for name, (shade, width) in _GREY_PARTS.items():
            level = grey + (1 - grey) * between(*shade)
            self.parts[NAMES.index(name)] = level, between(*width)

        dura = between(0.25, 0.75)
        sheet = between(fluid, grey)
        if chance(0.15):  # contrast agent
            for kind in (Kind.VESSEL, Kind.SINUS, Kind.PLEXUS, Kind.MUCOSA):
                levels[kind] = between(0.9, 2.1)
            dura, sheet = between(0.5, 1.4), between(0.8, 1.7)
            self.build = self.build._replace(sheet=between(0.5, 1.4))
        if chance(0.2):  # red marrow
            levels[Kind.SPONGY] = between(0.4, 0.9)
        is_suppressed = chance(0.27)
        fat = self.dice.scale(0.08, 0.8) if is_suppressed else between(0.8, 2.7)
        fatty_marrow = fat * (between(0.15, 0.85) if chance(0.55) else between(0, 0.3))
        # Where fat and water are out of phase, their border is dark.
        phase = -1 if chance(0.2) else 1
        if phase < 0 and fatty_marrow > 0.3:
            levels[Kind.SPONGY] *= 0.3
        # Under bright fat, a dark line and a brighter layer are the outer table and the
        # marrow. Only a scalp whose fat is dim has such layers itself.
        galea = between(0.15, 0.95 if is_suppressed else 0.7)
        if phase > 0 and chance(0.15):  # soft tissue under the fat, with no dark line
            self.build, galea = self.build._replace(crown=1e3), levels[Kind.SOFT]
        elif not is_suppressed:
            self.build = self.build._replace(galea=between(0, 1.5))
        self.contrast = Contrast(
            dermis=between(0.3, 1.1),
            galea=float(galea),
            fat=phase * fat,
            fatty_marrow=phase * fatty_marrow,
            dura=dura,
            sheet=sheet,
            outer_fluid=fluid + (grey - fluid) * between(0, 0.45) * chance(0.5),
            line=between(0.05, 0.9),
            line_at=between(0.3, 0.8),
            line_width=between(0.2, 0.8) * chance(0.5 * is_suppressed),
            deep_fat_from=between(0.2, 1.6),
            streaks=between(0, 0.3),
            dura_from=between(-3, 1.5),
            veins_from=between(1, 3),
            dim_blades=between(0, 0.5),
            tumour=between(0.5, 1.5),
            soft_mottle=between(0.03, 0.22),
            bone_mottle=between(0.08, 0.4),
            fluid_mottle=between(0.05, 0.35),
            brain_mottle=between(0.005, 0.06),
        )
