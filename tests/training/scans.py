"""T1-like scans drawn from label maps, in the manner of Billot et al. 2023.

A scan is a function of position, so that a coarse view of the whole head and a few
fine patches can be drawn without all the voxels between them. Lengths are in mm, and
white matter has a brightness near 1.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .maps import CLASS_OF_KIND, STEPS_PER_MM, Kind

FIELD_OF_VIEW = np.array([192, 224, 224])
_MARGIN = 4  # voxels round a patch, for the blur and the shift of fat
# Drawing new noise for each scan would take a fifth of its time.
_NOISE = np.random.default_rng(0).standard_normal(2**24, np.float32)

_BRIGHTNESS = {
    Kind.AIR: (0, 0.02),
    Kind.SOFT: (0.35, 0.85),
    Kind.ORBIT: (0.35, 0.85),
    Kind.MUCOSA: (0.3, 0.9),
    Kind.EYE: (0.08, 0.4),
    Kind.VESSEL: (0.15, 1.1),
    Kind.COMPACT: (0.02, 0.2),
    Kind.SPONGY: (0.1, 0.4),
    Kind.CSF: (0.06, 0.36),
    Kind.SINUS: (0.2, 0.75),
    Kind.PLEXUS: (0.25, 0.7),
    Kind.GREY: (0.5, 0.78),
    Kind.WHITE: (0.97, 1.05),
    Kind.LESION: (0.55, 1),
}


class _Lattice:
    """Points in a box of the field of view."""

    def __init__(self, corner: np.ndarray, shape: np.ndarray, step: float) -> None:
        self.axes = [
            (c + step * (np.arange(n) + 0.5)).astype(np.float32)
            for c, n in zip(corner, shape, strict=True)
        ]

    def linear(self, slope: np.ndarray, offset: float) -> np.ndarray:
        x, y, z = (a * float(s) for a, s in zip(self.axes, slope, strict=True))
        return (x[:, None] + y + float(offset))[..., None] + z

    def within(self, centre: np.ndarray, radius: float) -> np.ndarray:
        x, y, z = ((a - float(c)) ** 2 for a, c in zip(self.axes, centre, strict=True))
        return (x[:, None] + y)[..., None] + z < radius**2


class _Field:
    """A smooth random field of unit variance, with features of a given size."""

    def __init__(self, rng: np.random.Generator, size: float) -> None:
        self.size = size
        shape = (FIELD_OF_VIEW / size).astype(int) + 4
        self.values = rng.standard_normal(shape, np.float32)

    def __call__(self, lattice: _Lattice) -> np.ndarray:
        values = self.values
        for axis in lattice.axes:
            apart = axis[:, None] / self.size + 1.5 - np.arange(len(values))
            weights = np.exp(-1.2 * apart**2) * (abs(apart) < 3) + 1e-12
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
            values = np.tensordot(values, weights.astype(np.float32), (0, 1))
        return values


class Scan:
    """One random person, made from a map, in one random scanner."""

    def __init__(self, head: np.ndarray, rng: np.random.Generator) -> None:
        self.head, self.rng = head, rng
        self._choose_anatomy()
        self._choose_contrast()
        self._choose_scanner()

    def overview(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw the image and the classes of the whole field of view, at 2 mm."""
        lattice = _Lattice(np.zeros(3), FIELD_OF_VIEW // 2, 2)
        kinds, depths = self._anatomy(lattice)
        water, fat = self._signal(lattice, kinds, depths)
        return self._acquire(lattice, water + fat, kinds, depths[0])

    def patch(self, corner: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw the image and the classes of a cube, at 1 mm."""
        lattice = _Lattice(corner - _MARGIN, np.full(3, size + 2 * _MARGIN), 1)
        kinds, depths = self._anatomy(lattice)
        water, fat = self._signal(lattice, kinds, depths)
        whole, part = divmod(self.fat_shift, 1)
        fat = np.roll(fat, int(whole), self.readout)
        image = water + (1 - part) * fat + part * np.roll(fat, 1, self.readout)
        # Each patch has a resolution of its own, which the overview cannot show.
        blur = self._between(0.35, 0.85) * self.rng.uniform(0.9, 1.1, 3)
        if self._chance(0.3):
            blur[self.rng.integers(3)] = self._between(0.7, 1.7)
        elif self._chance(0.08):
            blur[:] = self._between(0.9, 1.5)
        image = ndimage.gaussian_filter(image, blur)
        if self._chance(0.3):  # ringing
            image += self._between(0, 0.7) * (image - ndimage.gaussian_filter(image, 1))
        image, classes = self._acquire(lattice, image, kinds, depths[0])
        inner = (slice(_MARGIN, -_MARGIN),) * 3
        return image[inner], classes[inner]

    def _between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def _chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def _field(self, smallest: float, largest: float) -> _Field:
        return _Field(self.rng, self._between(smallest, largest))

    def _choose_anatomy(self) -> None:
        rng, between = self.rng, self._between
        turn = Rotation.from_rotvec(rng.normal(0, [0.22, 0.12, 0.12])).as_matrix()
        size = between(0.92, 1.1) if self._chance(0.85) else between(0.75, 0.95)
        stretch = rng.normal(1, 0.045, 3) * [rng.choice([-1, 1]), 1, 1]
        self.to_map = stretch[:, None] * turn / size
        sparse = self.head[::4, ::4, ::4, 0]
        brain = 4.0 * np.argwhere(sparse >= Kind.GREY)
        self.centre = FIELD_OF_VIEW / 2 + [0, -6, 22] + rng.normal(0, [3, 5, 7])
        self.offset = brain.mean(0) - self.to_map @ self.centre + 0.5
        self.bends = [(between(0, 2.5), self._field(25, 60)) for _ in range(3)]
        self.wide, self.patchy = self._field(30, 60), self._field(10, 25)
        self.more_scalp = between(-1.5, 3) * self._chance(0.7)
        self.more_outer_bone = between(-1.3, 1.3) * self._chance(0.6)
        self.more_inner_bone = between(-0.9, 1.3) * self._chance(0.5)
        self.marrow_from = between(-1.5, 2.5)
        self.table = between(0.9, 1.8)

        def ball(places: np.ndarray, largest: float, chance: float) -> tuple:
            place = places[rng.integers(len(places))]
            centre = np.linalg.solve(self.to_map, place - self.offset)
            return centre, between(5, largest) * self._chance(chance)

        self.cavity, self.tumour = ball(brain, 28, 0.15), ball(brain, 20, 0.15)
        self.hole = ball(4.0 * np.argwhere(sparse == Kind.COMPACT), 20, 0.15)

    def _anatomy(self, lattice: _Lattice) -> tuple[np.ndarray, tuple]:
        """Look up the kinds, and the depths of ``with_depths``, at the points."""
        index = np.int32(0)
        for row, offset, (amount, bend), length in zip(
            self.to_map, self.offset, self.bends, self.head.shape, strict=False
        ):
            place = lattice.linear(row, offset) + amount * bend(lattice)
            index = index * length + np.clip(place, 0, length - 1).astype(np.int32)
        found = self.head.view(np.int32).take(index)[..., None].view(np.int8)
        kinds = found[..., 0].copy()
        skin, bone, cavity = (
            found[..., k].astype(np.float32) / STEPS_PER_MM for k in (1, 2, 3)
        )
        amount = np.clip(1 + 0.5 * self.wide(lattice), 0, 1.6)

        # Layers of other thicknesses, so that the image is read and not the maps' mean.
        outside = skin < 0
        skin += self.more_scalp * amount
        kinds[(kinds == Kind.AIR) & outside & (skin > 0)] = Kind.SOFT
        kinds[(kinds == Kind.SOFT) & (skin < 0) & (bone < -3)] = Kind.AIR
        is_bone = (kinds == Kind.COMPACT) | (kinds == Kind.SPONGY)
        gain = self.more_inner_bone * amount * (skin < 15.8) * (bone > -3)
        kinds[is_bone & (cavity < -gain) & (skin > 7)] = Kind.CSF
        kinds[(kinds == Kind.CSF) & (cavity > -gain)] = Kind.COMPACT
        cavity += gain
        vault = (cavity > 3) & (cavity < 14) & (skin < 15)
        bone += vault * (self.more_outer_bone * amount)
        kinds[vault & is_bone & (bone < 0)] = Kind.SOFT
        kinds[vault & (kinds == Kind.SOFT) & (bone > 0) & (skin > 3)] = Kind.COMPACT
        # Several maps have next to no marrow, which real skulls do have.
        core = np.minimum(bone, cavity) > self.table
        marrow = self.patchy(lattice) > self.marrow_from + (skin > 15.8)
        kinds[(kinds == Kind.COMPACT) & core & marrow] = Kind.SPONGY

        if self.cavity[1]:
            kinds[lattice.within(*self.cavity) & (kinds >= Kind.GREY)] = Kind.CSF
        if self.hole[1]:
            is_bone = (kinds == Kind.COMPACT) | (kinds == Kind.SPONGY)
            kinds[lattice.within(*self.hole) & is_bone] = Kind.MUCOSA
        return kinds, (skin, bone, cavity)

    def _choose_contrast(self) -> None:
        between = self._between
        self.levels = levels = np.zeros(len(Kind), np.float32)
        for kind, limits in _BRIGHTNESS.items():
            levels[kind] = between(*limits)
        grey = levels[Kind.GREY]
        levels[Kind.NUCLEUS] = grey + (1 - grey) * between(0.2, 0.65)
        levels[Kind.PALLIDUM] = grey + (1 - grey) * between(0.55, 0.95)
        self.dura = between(0.25, 0.7)
        if self._chance(0.12):  # contrast agent
            for kind in (Kind.VESSEL, Kind.SINUS, Kind.PLEXUS, Kind.MUCOSA):
                levels[kind] = between(0.9, 2)
            self.dura = between(0.5, 1.4)
        self.dura_from = between(-2, 2)
        suppressed = self._chance(0.15)
        self.fat = between(0.25, 0.9) if suppressed else between(1.1, 2.7)
        self.marrow = self.fat * between(0.05, 0.7)
        self.dermis, self.dermis_level = between(0.3, 2.5), between(0.35, 1.1)
        self.fat_depth, self.galea = between(4, 11), between(0, 2.8)
        self.deep_fat_from, self.streaks = between(0.2, 1.6), between(0, 0.3)
        self.blobs, self.grain = self._field(5, 14), self._field(2, 4)
        self.mottle = np.full(len(Kind), between(0.05, 0.25), np.float32)
        self.mottle[[Kind.COMPACT, Kind.SPONGY, Kind.MUCOSA]] = between(0.1, 0.45)
        self.mottle[[Kind.CSF, Kind.SINUS]] = between(0.05, 0.35)
        self.mottle[Kind.GREY :] = between(0.01, 0.08)
        self.mottle[Kind.WHITE] /= 2
        self.drift = self._field(20, 50)
        self.tumour_gain = between(0.5, 1.5)
        self.readout = self.rng.choice(3, p=[0.1, 0.3, 0.6])
        self.fat_shift = float(self.rng.normal(0, 0.9))

    def _signal(
        self, lattice: _Lattice, kinds: np.ndarray, depths: tuple
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the brightness of water and of fat, which a scanner shifts apart."""
        skin, bone, cavity = depths
        blobs, grain, drift = (f(lattice) for f in (self.blobs, self.grain, self.drift))
        water = self.levels.take(kinds)
        soft = kinds == Kind.SOFT
        dermis = skin < self.dermis
        water[soft & dermis] = self.dermis_level
        under_skin = (skin < self.fat_depth + 2 * drift + blobs) & (
            -bone > self.galea + 0.5 * (drift + blobs)
        )
        deep = (blobs + 0.4 * grain > self.deep_fat_from) | (abs(blobs) < self.streaks)
        fatty = soft & ~dermis & (under_skin | (deep & (bone < -1.5)))
        fatty |= kinds == Kind.ORBIT
        water[soft & (abs(blobs + 0.8) < 0.4 * self.streaks)] *= 0.45  # fascia
        dura = (kinds == Kind.CSF) & (cavity > -1.1) & (blobs - drift > self.dura_from)
        water[dura] = self.dura
        water[(kinds == Kind.CSF) & (grain > 2 + 0.3 * self.dura_from)] = self.dura
        # The cortex is brighter where it has more myelin.
        water[kinds == Kind.GREY] *= 1 + 0.05 * drift[kinds == Kind.GREY]
        if self.tumour[1]:
            brain = kinds >= Kind.GREY
            water[lattice.within(*self.tumour) & brain] *= self.tumour_gain
        water[fatty] = 0
        marrow = (kinds == Kind.SPONGY) * np.clip(1 + 0.4 * (drift + blobs), 0, 1.6)
        fat = fatty * np.float32(self.fat) + marrow * self.marrow
        texture = np.exp(self.mottle.take(kinds) * (0.8 * grain + 0.5 * blobs))
        return water * texture, fat * texture

    def _choose_scanner(self) -> None:
        rng, between, chance = self.rng, self._between, self._chance
        # The first of the two passes over a real image knows its scale only roughly.
        rough = chance(0.25)
        self.gain = float(np.exp(rng.normal(0, 0.3 if rough else 0.07)))
        self.bias, self.bias_field = (
            between(0, 0.3 if rough else 0.1),
            self._field(50, 110),
        )
        self.periphery = between(-0.3, 0.4)
        self.fading = between(0, 0.025) * chance(0.4)
        self.noise = float(np.exp(between(np.log(0.005), np.log(0.08))))
        self.ghosts = between(0, 0.08) * chance(0.3)
        self.gamma = float(np.exp(rng.normal(0, 0.12)))
        self.black = between(0, 0.08) * chance(0.3)
        self.masked_from = -between(0, 8) if chance(0.25) else -np.inf
        # Half-spaces, of the map, whose intersection is blank.
        self.blanks: list[list[tuple[np.ndarray, float]]] = []

        def beyond(direction: list[float], distance: float) -> tuple:
            normal = np.array(direction) + rng.normal(0, 0.05, 3)
            normal = self.to_map.T @ normal / np.linalg.norm(normal)
            return normal, -normal @ self.centre - distance

        if chance(0.35):
            self.blanks.append([beyond([0, 0, -1], between(55, 115))])
        if chance(0.2):  # defaced by a plane
            self.blanks.append([beyond([0, 1, -between(0.6, 1.2)], between(72, 100))])
        elif chance(0.2):  # or by a box
            front, low = between(25, 75), between(25, 55)
            self.blanks.append([beyond([0, 1, 0], front), beyond([0, 0, -1], low)])
        for direction, low, high in (
            ([1, 0, 0], 70, 90),
            ([-1, 0, 0], 70, 90),
            ([0, 1, 0], 95, 115),
            ([0, 0, 1], 60, 85),
        ):
            if chance(0.07):
                self.blanks.append([beyond(direction, between(low, high))])

    def _acquire(
        self, lattice: _Lattice, image: np.ndarray, kinds: np.ndarray, skin: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add what the scanner, and whoever shared the image, did to the signal."""
        below = np.maximum(self.centre[2] - 55 - lattice.axes[2], 0).astype(np.float32)
        x, y, z = (
            np.minimum(((a - float(c)) / 85) ** 2, 1.3)
            for a, c in zip(lattice.axes, self.centre, strict=True)
        )
        radial = (x[:, None] + y)[..., None] + z - 0.35
        image = image * np.exp(
            self.bias * self.bias_field(lattice)
            + self.periphery * np.minimum(radial, 1)
            - self.fading * below
        )
        if self.ghosts:
            image += self.ghosts * np.maximum(self.blobs(lattice), 0)
        real, imaginary = (
            self.noise * _NOISE[start : start + image.size].reshape(image.shape)
            for start in self.rng.integers(len(_NOISE) - image.size, size=2)
        )
        image = np.sqrt((image + real) ** 2 + imaginary**2)
        image = self.gain * np.maximum(image - self.black, 0) ** self.gamma
        blank = (skin < self.masked_from) & (kinds == Kind.AIR)
        for planes in self.blanks:
            blank |= np.all([lattice.linear(*plane) > 0 for plane in planes], axis=0)
        return image * ~blank, CLASS_OF_KIND.take(kinds) * ~blank
