"""T1-like scans drawn from label maps, in the manner of Billot et al. 2023.

A scan is a function of position, so that a coarse view of the whole head and a few
fine patches can be drawn without all the voxels between them. This file has what a
scanner, and whoever shares its images, does to a person's signal. Lengths are in mm.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.classes import CLASSES

from .lattices import FIELD_OF_VIEW, Field, Lattice, along_axes, noise
from .layers import Layers
from .person import Dice, Painting, Person

_MARGIN = 3  # voxels round a patch, for the blur and the shift of fat
_SPARSE = 8 / 3  # between the points from which the overview is made
_RAYLEIGH = np.pi / 2  # the squared mean of the magnitude of unit noise
_IS_WET = np.isin(CLASSES, (tissues.SCALP, *tissues.CAVITY))


class Drawing(NamedTuple):
    """An image and its truth."""

    image: np.ndarray
    classes: np.ndarray
    parts: np.ndarray
    sides: np.ndarray
    guessed: (
        np.ndarray
    )  # 1 where the head is hidden, -1 where it is seen, 0 far from it


class _Wrap(NamedTuple):
    """A part of the head beyond one end of the image, which shows at the other."""

    normal: np.ndarray
    start: np.ndarray  # a point of the plane where it begins to show
    shift: np.ndarray  # to where it really is
    gain: float
    fading: float


class Scan:
    """One random person in one random scanner."""

    def __init__(self, layers: Layers, dice: Dice) -> None:
        self.dice, self.person = dice, Person(layers, dice)
        self.low, self.high = self.person.points.min(0), self.person.points.max(0)
        self._choose_scanner()
        self._choose_intruders()
        self._choose_cuts()

    def overview(self) -> Drawing:
        """Draw the whole field of view, at 4 mm."""
        shape = np.rint(FIELD_OF_VIEW / _SPARSE).astype(int)
        lattice = Lattice(np.zeros(3), shape, _SPARSE)
        own = self.person.paint(lattice)
        signal = self._received(lattice, own, abs(own.water + own.fat))
        image = self._detected(signal, self._protons(own, signal), _SPARSE**-1.5)
        image, *truth = self._shared(lattice, own, image)
        # Three points make two voxels.
        pooling = [np.kron(np.eye(n // 3), [[2, 1, 0], [0, 1, 2]]) / 3 for n in shape]
        nearest = np.ix_(*(matrix.argmax(axis=1) for matrix in pooling))
        image = along_axes(image, pooling)
        if self.dice.chance(0.3):  # the first look knows the scale only roughly
            bias = Field(self.dice, 90)(Lattice(np.zeros(3), FIELD_OF_VIEW // 4, 4))
            image *= np.exp(
                self.dice.normal(0, 0.35) + self.dice.between(0, 0.3) * bias
            )
        return Drawing(image, *(labels[nearest] for labels in truth))

    def patch(self, corner: np.ndarray, size: int) -> Drawing:
        """Draw a cube, at 1 mm."""
        lattice = Lattice(corner - _MARGIN, np.full(3, size + 2 * _MARGIN), 1)
        own = self.person.paint(lattice)
        whole, part = divmod(self.fat_shift, 1)
        fat = np.roll(own.fat, int(whole), self.readout)
        signal = own.water + (1 - part) * fat + part * np.roll(fat, 1, self.readout)
        signal = self._received(lattice, own, signal)
        # Each patch has a resolution of its own, which the overview cannot show.
        sample, interpolate = zip(*self._resolution(size + 2 * _MARGIN), strict=True)
        protons = self._protons(own, signal)
        if protons is not None:
            protons = along_axes(protons, sample)
        image = self._detected(along_axes(signal, sample), protons, 1)
        drawing = self._shared(lattice, own, along_axes(image, interpolate))
        return Drawing(*(a[(slice(_MARGIN, -_MARGIN),) * 3] for a in drawing))

    def _resolution(self, length: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each axis, the matrices to the scanner's voxels and back."""
        dice, sides = self.dice, np.ones(3)
        if dice.chance(0.5):
            sides *= dice.between(0.8, 1.2) * dice.uniform(0.95, 1.05, 3)
        if dice.chance(0.25):
            sides[dice.choice(3, p=[0.3, 0.2, 0.5])] = dice.between(1.2, 6)
        elif dice.chance(0.06):
            sides[:] = dice.between(1.4, 3.2)
        blur, ringing = dice.scale(0.25, 0.7), dice.between(0, 0.3) * dice.chance(0.4)
        points, matrices = np.arange(length), []
        for side in sides:
            at = np.arange(-side * dice.random() * (side != 1), length + side, side)
            apart = np.clip(at, 0, length - 1)[:, None] - points
            narrow, wide = (
                np.exp(-0.5 * (apart / width) ** 2) + 1e-12
                for width in (max(blur * side**0.7, 0.3 * side), 1.1 * side)
            )
            narrow, wide = (w / w.sum(1, keepdims=True) for w in (narrow, wide))
            hats = np.maximum(1 - abs(points[:, None] - at) / side, 0)
            matrices.append((narrow + ringing * (narrow - wide), hats))
        return matrices

    def _choose_scanner(self) -> None:
        dice, between, chance = self.dice, self.dice.between, self.dice.chance
        self.gain = float(np.exp(dice.normal(0, 0.07)))
        self.bias, self.bias_field = between(0, 0.1), Field(dice, between(50, 110))
        self.periphery = between(-0.45, 0.45)
        # The face and the neck may be far from the coil. These are per mm.
        self.fadings = [
            (self._direction([0, forward, -1], 0.15), between(45, 70), between(0, most))
            for forward, most, probability in ((0, 0.025, 0.4), (1.2, 0.035, 0.35))
            if chance(probability)
        ]
        self.readout = dice.choice(3, p=[0.1, 0.3, 0.6])
        self.fat_shift = float(dice.normal(0, 1.15))
        self.noise = dice.scale(0.005, 0.08)
        self.gamma = float(np.exp(dice.normal(0, 0.12)))
        self.black = between(0, 0.08) * chance(0.3)
        self.ceiling = between(1.15, 2.4) if chance(0.3) else 9.0
        # An MP2RAGE is a ratio of two images, and so is noise where neither has signal.
        self.is_ratio = chance(0.2)
        self.ratio_kind = dice.choice(3, p=[0.5, 0.25, 0.25])
        self.faint, self.sharpness = between(0.08, 0.3), dice.choice([2, 4, 12])
        self.mid_grey = between(0.45, 0.8) if chance(0.7) else between(0.7, 1.3)
        self.spread = between(0.55, 1.0) if chance(0.3) else 1.0
        if self.is_ratio and chance(0.7):
            self.ceiling = max(2 * self.mid_grey, 1.12)
        self.mask = between(0, 13) if chance(0.25 + 0.25 * self.is_ratio) else None
        self.ragged = between(0, 0.3)

    def _choose_intruders(self) -> None:
        """Choose what shows beside the head, or on it, and is no part of it."""
        dice, between, chance = self.dice, self.dice.between, self.dice.chance
        self.wrap = self.ghost = None
        self.first, self.last = np.full(3, -np.inf), np.full(3, np.inf)
        if chance(0.2):
            axis = dice.choice(3, p=[0.12, 0.23, 0.65])
            sign = (dice.choice([-1, 1]), -1, 1)[axis]
            ends = (self.low[axis], self.high[axis])[::sign]
            start = ends[1] - sign * (
                between(-6, 10) if chance(0.7) else between(8, 25)
            )
            source = ends[0] + sign * (between(2, 35) if axis == 2 else 0)
            way = np.eye(3)[axis]
            self.wrap = _Wrap(
                *(sign * way, start * way, (source - start) * way),
                *(between(0.3, 1.3), between(0.5, 8)),
            )
            (self.last if sign > 0 else self.first)[axis] = ends[1] + sign * between(
                3, 30
            )
        if chance(0.2):
            shift = np.eye(3)[dice.integers(3)] * dice.choice([-1, 1]) * between(8, 110)
            self.ghost = shift, between(0.04, 0.3)
        self.haze = between(0, 0.08) * chance(0.3)
        self.objects = []
        for _ in range(dice.integers(1, 6) * chance(0.25)):  # pads, markers and hands
            points = self.person.points
            way = self._direction([0, 0, 0.3], 1)
            place = points[np.argmax(points @ way)] + between(0, 8) * way
            radii = [dice.scale(4, 35) for _ in range(3)]
            self.objects.append((place, radii, dice.scale(0.2, 2), between(0, 1.2)))

    def _choose_cuts(self) -> None:
        between, chance = self.dice.between, self.dice.chance
        centre, eyes = self.person.centre, self.person.eyes
        for axis, sign in (0, -1), (0, 1), (1, -1), (1, 1), (2, 1):
            bound, end = (self.last, self.high) if sign > 0 else (self.first, self.low)
            if np.isinf(bound[axis]) and chance(0.5):
                beyond = between(-14, 3) if chance(0.15) else between(4, 30)
                bound[axis] = end[axis] + sign * beyond
        # What is under the neck's cut is left out. All else that is hidden is guessed.
        down = self._direction([0, 0, -1], 0.12)
        self.neck = (down, centre + between(62, 130) * down) if chance(0.45) else None

        # The face is where the heights over some planes are all positive.
        self.face, self.smear = [], None
        forward, up = self.person.axes[1:]
        if chance(0.2):
            angle = np.radians(between(15, 70))
            normal = self._direction([0, np.cos(angle), -np.sin(angle)], 0.04)
            self.face = [(normal, eyes + between(-30, 20) * normal)]
        elif chance(0.3):
            self.face = [
                (self._direction([0, 1, 0], 0.08), eyes - between(-5, 60) * forward),
                (self._direction([0, 0, -1], 0.08), eyes + between(-5, 45) * up),
            ]
            if chance(0.4):  # only a layer along the skin, blurred or taken off
                self.smear = (
                    between(3, 12),
                    between(3, 14),
                    between(0.25, 1) * chance(0.75),
                )
        self.spared = between(2, 18) if chance(0.9) else -20  # around the cavity
        self.rough = between(0, 6) * chance(0.5)
        self.ears = between(3, 14) if self.face and chance(0.3) else 0

    def _direction(self, own: list[float], spread: float) -> np.ndarray:
        """Return a unit vector near one that is given along the head's axes."""
        vector = (np.array(own) + self.dice.normal(0, spread, 3)) @ self.person.axes
        return vector / np.linalg.norm(vector)

    def _received(
        self, lattice: Lattice, own: Painting, signal: np.ndarray
    ) -> np.ndarray:
        """Add the intruders, and the coils' sensitivity."""
        for place, radii, level, gap in self.objects:
            if np.all(abs(place - np.clip(place, *self._ends(lattice))) < radii):
                inside = (lattice.squares(place, radii) < 1) & (own.skin < -gap)
                signal = signal + inside * level * (1 + 0.15 * own.blobs)
        centre = self.person.centre
        logs = self.bias * self.bias_field(lattice)
        logs += self.periphery * np.minimum(lattice.squares(centre, [85] * 3) - 0.35, 1)
        for way, start, rate in self.fadings:
            logs -= rate * np.clip(lattice.height(way, centre + start * way), 0, 60)
        signal = signal * np.exp(logs)
        if self.wrap:
            normal, start, shift, gain, fading = self.wrap
            share = np.clip(lattice.height(normal, start) / fading, 0, 1)
            if share.any():
                signal = abs(signal) + gain * share * self._copy(lattice, shift)
        if self.ghost:
            signal = abs(signal) + self.ghost[1] * self._copy(lattice, self.ghost[0])
        return signal + self.haze * np.maximum(own.blobs, 0) if self.haze else signal

    @staticmethod
    def _ends(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
        return lattice.corner, lattice.corner + lattice.step * np.array(lattice.shape)

    def _copy(self, lattice: Lattice, shift: np.ndarray) -> np.ndarray:
        other = self.person.paint(lattice.shifted(shift))
        return abs(other.water + other.fat)

    def _protons(self, own: Painting, signal: np.ndarray) -> np.ndarray | None:
        """Return what keeps a ratio of two images from being noise."""
        if not self.is_ratio:
            return None
        if self.ratio_kind == 2:
            return np.float32(0.6) * _IS_WET.take(own.classes)
        return abs(signal) + np.float32(0.5) * (own.cavity > 0) * (self.ratio_kind == 0)

    def _detected(
        self, signal: np.ndarray, protons: np.ndarray | None, share: float
    ) -> np.ndarray:
        """Add noise, of which a mean of many voxels keeps only a share."""
        real, imaginary = (
            share * self.noise * noise(self.dice, signal.shape) for _ in range(2)
        )
        floor = _RAYLEIGH * self.noise**2 * (1 - share**2)
        image = np.sqrt((signal + real) ** 2 + imaginary**2 + floor)
        image = np.minimum(
            np.maximum(image - self.black, 0) ** self.gamma, self.ceiling
        )
        if protons is not None:
            weight = 1 / (1 + (abs(protons) / self.faint + 1e-2) ** int(self.sharpness))
            even = 2 * ndtr(noise(self.dice, signal.shape)) - 1
            image += weight * (self.mid_grey * (1 + share * self.spread * even) - image)
        return self.gain * image

    def _shared(self, lattice: Lattice, own: Painting, image: np.ndarray) -> Drawing:
        """Crop, mask and deface an image."""
        x, y, z = (
            (axis < first) | (axis > last)
            for axis, first, last in zip(
                lattice.axes, self.first, self.last, strict=True
            )
        )
        hidden = (x[:, None] | y)[..., None] | z
        shown = ~hidden
        if self.mask is not None:
            shown &= own.skin > -np.clip(
                self.mask * (1 + self.ragged * own.blobs), 0, 13
            )
        if self.face:
            heights = np.min([lattice.height(*plane) for plane in self.face], axis=0)
            face = heights + self.rough * own.blobs > 0
            if self.smear:
                outer, inner, level = self.smear
                wave = self.person.fields[8](lattice)
                face = (heights > 0) & (own.cavity < -2) & (own.skin < inner + wave)
                face &= own.skin > -np.clip(outer + 2.5 * wave, 1, 13)
                shade = np.clip(0.8 + 0.25 * wave + own.skin / 25, 0.15, 1.4)
                image = np.where(face, level * shade, image)
            else:
                face &= own.cavity < -self.spared + own.blobs
                shown &= ~face
            hidden = hidden | face
        if self.ears:
            middle = self.person.centre - 45 * self.person.axes[2]
            ears = lattice.squares(middle, [1e3, 30, 38]) + 0.1 * own.blobs < 1
            ears &= (own.skin < self.ears) & (own.cavity < -5)
            hidden, shown = hidden | ears, shown & ~ears
        kept = lattice.height(*self.neck) < 0 if self.neck else np.True_
        guessed = (2 * hidden.astype(np.int8) - 1) * ((own.skin > -3) & kept)
        truth = (labels * kept for labels in (own.classes, own.parts, own.sides))
        return Drawing((image * (shown & kept)).astype(np.float32), *truth, guessed)
