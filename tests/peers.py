"""The same heads in OpenMEEG, an optional dependency of the tests."""

import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.queries import project

from .exact import relative_errors
from .geom_files import write_geom
from .recordings import point_info


class OpenMEEG:
    """A solved head: a `HeadModel`, or the paths of a .geom and a .cond file."""

    def __init__(self, head, folder=None):
        import openmeeg

        self.om = om = openmeeg
        om.set_log_level("warning")
        if isinstance(head, mc.HeadModel):
            geom = write_geom(folder, head)
            head = geom, geom.with_suffix(".cond")
        self.geometry = om.read_geometry(*map(str, head))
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


def errors_on_openmeeg_head(data, scratch):
    """Return each source's difference from OpenMEEG on its sample, by channel type."""
    folder = data / "openmeeg_head"
    head = mc.read_head_model(folder / "head_model.geom", unit="mm")

    def table(name):
        rows = [
            line.split() for line in (folder / name).read_text().splitlines() if line
        ]
        return np.array([row[len(row) % 3 :] for row in rows], float)

    sources = table("cortex_dipoles.txt")[::100, :3] / 1000
    electrodes, ecog, depth = (
        table(f"{name}_locations.txt")[:, :3] / 1000
        for name in ("eeg_channels", "ecog_electrodes", "internal_electrodes")
    )
    squids = table("meg_channels_locations.squids")
    coils = squids[:, :3] / 1000
    normals = squids[:, 3:6]
    # OpenMEEG moves ECoG contacts to the cortex; here they are put there first.
    nearest = project(head.surfaces[0], ecog)
    ecog = np.einsum(
        "nk,nkd->nd", nearest.weights, head.surfaces[0].corners[nearest.triangle]
    )

    info = point_info(mag=coils, eeg=electrodes, ecog=ecog, seeg=depth)
    for ch, normal in zip(info["chs"], normals, strict=False):
        ch["loc"][9:] = normal / np.linalg.norm(normal)
    gain = mc.make_transfer(info, None, head, ieeg=True).leadfield(sources)
    meg, eeg, on_cortex, deep = np.split(
        gain, np.cumsum([len(coils), len(electrodes), len(ecog)])
    )
    peer = OpenMEEG(head, scratch).set_sources(sources)
    scalp = peer.eeg(electrodes)
    our_mean = eeg.mean(axis=0)
    its_mean = scalp.mean(axis=0)
    return dict(
        mag=relative_errors(meg, peer.meg(coils, normals)),
        eeg=relative_errors(eeg, scalp, True),
        ecog=relative_errors(on_cortex - our_mean, peer.ecog(ecog) - its_mean),
        seeg=relative_errors(deep - our_mean, peer.depth(depth) - its_mean),
    )
