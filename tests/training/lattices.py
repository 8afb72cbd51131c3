"""Points on a regular grid, and smooth random fields on them. Lengths are in mm."""

import numpy as np

FIELD_OF_VIEW = np.array([192, 256, 256])
# Drawing new noise for each scan would take a fifth of its time.
_NOISE = np.random.default_rng(0).standard_normal(2**24, np.float32)


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return normal noise, which must not be changed."""
    size = int(np.prod(shape))
    start = rng.integers(len(_NOISE) - size)
    return _NOISE[start : start + size].reshape(shape)


def along_axes(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply each of three axes by an (n_new, n_old) matrix."""
    x, y, z = (matrix.astype(np.float32) for matrix in matrices)
    values = (x @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    values = y @ values
    return (values.reshape(-1, values.shape[2]) @ z.T).reshape(len(x), len(y), -1)


class Lattice:
    """The centres of the voxels of a box."""

    def __init__(self, corner: np.ndarray, shape: np.ndarray, step: float) -> None:
        self.corner, self.shape, self.step = corner, tuple(shape), step
        self.axes = tuple(
            (c + step * (np.arange(n) + 0.5)).astype(np.float32)
            for c, n in zip(corner, shape, strict=True)
        )

    def shifted(self, offset: np.ndarray) -> "Lattice":
        """Return the same box in another place."""
        return Lattice(self.corner + offset, np.array(self.shape), self.step)

    def height(self, normal: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Return the distances from a plane through a point."""
        x, y, z = (a * float(n) for a, n in zip(self.axes, normal, strict=True))
        return (x[:, None] + y - float(normal @ point))[..., None] + z

    def squares(self, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Return the squared distances from a point, in units of three radii."""
        x, y, z = (
            ((a - float(c)) / float(r)) ** 2
            for a, c, r in zip(self.axes, centre, radii, strict=True)
        )
        return (x[:, None] + y)[..., None] + z


class Field:
    """A smooth random field of unit variance, with features of a given size."""

    def __init__(self, rng: np.random.Generator, size: float) -> None:
        self.size = size
        self.values = noise(rng, tuple((FIELD_OF_VIEW / size).astype(int) + 4))

    def __call__(self, lattice: Lattice) -> np.ndarray:
        """Evaluate the field, which repeats itself outside the field of view."""
        values, matrices = self.values, []
        for k, axis in enumerate(lattice.axes):
            at = axis / self.size + 1.5
            nodes = np.arange(int(np.floor(at[0])) - 2, int(at[-1]) + 3)
            apart = at[:, None] - nodes
            weights = np.exp(-1.2 * apart**2) * (abs(apart) < 2.5)
            matrices.append(weights / np.linalg.norm(weights, axis=1, keepdims=True))
            values = values.take(nodes, k, mode="wrap")
        return along_axes(values, matrices)
