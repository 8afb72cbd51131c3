"""A T1 from a label map, drawn by other means than those of the training.

The brightness is the spoiled gradient echo's for rough values of each tissue at 3 T.
Blur and ringing come from a truncated k-space, and the bias from a ring of coils.
"""

import nibabel
import numpy as np
from scipy import fft, ndimage

from ..training.maps import Kind

# T1 in seconds, and the density of the protons that are seen.
_TISSUES = {
    Kind.SOFT: (1.4, 0.7),
    Kind.MUCOSA: (1.5, 0.8),
    Kind.EYE: (4.0, 1.0),
    Kind.VESSEL: (1.7, 0.85),
    Kind.COMPACT: (1.0, 0.06),
    Kind.SPONGY: (0.55, 0.4),
    Kind.CSF: (4.2, 1.0),
    Kind.SINUS: (1.9, 0.8),
    Kind.PLEXUS: (2.2, 0.85),
    Kind.GREY: (1.45, 0.8),
    Kind.NUCLEUS: (1.15, 0.78),
    Kind.PALLIDUM: (0.95, 0.72),
    Kind.WHITE: (0.82, 0.7),
    Kind.LESION: (1.25, 0.78),
}
_FAT = 0.38, 0.8
_REPETITION, _FLIP = 0.018, np.radians(30)


def _signal(t1, density):
    decay = np.exp(-_REPETITION / t1)
    return density * (1 - decay) / (1 - np.cos(_FLIP) * decay)


def drawn_t1(image, seed):
    """Return the scan of an image of ``Kind``, in its voxels."""
    kinds = np.asarray(image.dataobj)
    table = np.zeros(len(Kind), np.float32)
    for kind, values in _TISSUES.items():
        table[kind] = _signal(*values)
    signal = table[kinds]
    # Fat lies under 2 mm of skin, and not on the bone.
    head = ndimage.binary_closing(np.pad(kinds > 0, 4), iterations=4)[4:-4, 4:-4, 4:-4]
    under_skin = ndimage.binary_erosion(head, iterations=2, border_value=1)
    under_skin &= ~ndimage.binary_erosion(under_skin, iterations=6, border_value=1)
    under_skin &= ~ndimage.binary_dilation(kinds >= Kind.COMPACT, iterations=2)
    signal[(under_skin & (kinds == Kind.SOFT)) | (kinds == Kind.ORBIT)] = _signal(*_FAT)

    x, y, z = np.ogrid[-128:128, -128:128, -128:128]
    coils = sum(
        1
        / (
            (x - 190 * np.cos(a)) ** 2
            + (y - 210 * np.sin(a)) ** 2
            + (z - 20) ** 2
            + 5e3
        )
        for a in np.arange(8) * np.pi / 4 + 0.3
    ).astype(np.float32)
    spectrum = fft.fftn(signal * coils / coils[128, 128, 128] / table[Kind.WHITE])
    frequency = fft.ifftshift(np.sqrt(x**2 + y**2 + z**2) / 128)
    spectrum *= (frequency < 0.9) * (1 - 0.45 * frequency**2)
    noise = np.random.default_rng(seed).standard_normal((2, *kinds.shape), np.float32)
    scan = abs(fft.ifftn(spectrum) + 0.03 * (noise[0] + 1j * noise[1]))
    return nibabel.Nifti1Image(np.rint(400 * scan).astype(np.int16), image.affine)
