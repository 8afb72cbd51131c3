"""The same heads in OpenMEEG, an optional dependency of the tests."""

import numpy as np


class OpenMEEG:
    """A solved head; any nesting is passed through a geometry file in ``folder``."""

    def __init__(self, head, folder):
        import openmeeg

        self.om = om = openmeeg
        om.set_log_level("warning")
        interfaces, domains = [], []
        for k, surface in enumerate(head.surfaces):
            with open(folder / f"{k}.tri", "w") as file:
                file.write(f"- {surface.n_vertices}\n")
                np.savetxt(file, np.hstack([surface.vertices, 0 * surface.vertices]))
                file.write("-" + f" {surface.n_triangles}" * 3 + "\n")
                np.savetxt(file, surface.triangles[:, ::-1], fmt="%d")
            within = [f"I{j}" for j, outside in enumerate(head.outside) if outside == k]
            interfaces.append(f'Interface I{k}: "{k}.tri"\n')
            domains.append(f"Domain D{k}: -I{k} {' '.join(within)}\n")
        n = len(interfaces)
        (folder / "head.geom").write_text(
            f"# Domain Description 1.1\nInterfaces {n}\n{''.join(interfaces)}"
            f"Domains {n + 1}\n{''.join(domains)}Domain Air: I{n - 1}\n"
        )
        (folder / "head.cond").write_text(
            "# Properties Description 1.0 (Conductivities)\nAir 0.0\n"
            + "".join(f"D{k} {sigma}\n" for k, sigma in enumerate(head.conductivity))
        )
        self.geometry = om.read_geometry(
            str(folder / "head.geom"), str(folder / "head.cond")
        )
        self.inverse = om.HeadMat(self.geometry)
        self.inverse.invert()

    def _matrix(self, array):
        return self.om.Matrix(np.asfortranarray(array, dtype=float))

    def set_sources(self, points):
        """Place three dipoles at each point."""
        moments = np.tile(np.eye(3), (len(points), 1))
        self.dipoles = self._matrix(np.hstack([np.repeat(points, 3, axis=0), moments]))
        self.sources = self.om.DipSourceMat(self.geometry, self.dipoles, "")
        return self

    def eeg(self, electrodes):
        """Return the gain on the scalp."""
        sensors = self.om.Sensors(self._matrix(electrodes), self.geometry)
        reader = self.om.Head2EEGMat(self.geometry, sensors)
        return self.om.GainEEG(self.inverse, self.sources, reader).array().copy()

    def ecog(self, electrodes):
        """Return the gain on the first surface."""
        sensors = self.om.Sensors(self._matrix(electrodes), self.geometry)
        reader = self.om.Head2ECoGMat(self.geometry, sensors, "I0")
        return self.om.GainEEG(self.inverse, self.sources, reader).array().copy()

    def depth(self, contacts):
        """Return the gain at points inside the head."""
        om, points = self.om, self._matrix(contacts)
        reader = om.Surf2VolMat(self.geometry, points)
        direct = om.DipSource2InternalPotMat(self.geometry, self.dipoles, points, "")
        return (
            om.GainInternalPot(self.inverse, self.sources, reader, direct)
            .array()
            .copy()
        )

    def meg(self, points, normals):
        """Return the gain of point magnetometers."""
        om, ones = self.om, np.ones(len(points))
        names = [str(k) for k in range(len(points))]
        sensors = om.Sensors(
            names, np.asfortranarray(points), np.asfortranarray(normals), ones, ones
        )
        reader = om.Head2MEGMat(self.geometry, sensors)
        direct = om.DipSource2MEGMat(self.dipoles, sensors)
        return om.GainMEG(self.inverse, self.sources, reader, direct).array().copy()
