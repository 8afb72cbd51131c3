"""Real heads solve at the defaults: ``python -m tests.benchmarks.whole_heads``."""

import warnings

import mne
import nibabel
import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._system import checked_solve

from ..recordings import point_info
from .anatomy import cap
from .harness import DATA, isolated, main, store_table

# From the maps' labels to SimNIBS's. Others are grey in the brain, or else scalp.
_NINE = {
    0: (0, 501),
    1: (2, 7, 16, 25, 41, 46, 57, 85),
    3: (4, 5, 14, 15, 24, 30, 43, 44, 62, 72, 136, 137, 163, 164),
    6: (506,),
    7: (515,),
    8: (516,),
    9: (502, 514),
    10: (508,),
}
_FIVE = np.array([0, 1, 2, 3, 4, 5, 5, 4, 4, 5, 5], np.uint8)
_HOLLOW = "02", "10", "14"  # with many sinuses and mastoid cells


def whole_head(name, n_tissues):
    """Return a map as it is, specks and all, in SimNIBS's numbering."""
    image = nibabel.load(DATA / f"whole_heads/{name}.nii.gz")
    table = np.where(np.arange(1000) < 500, 2, 5).astype(np.uint8)
    for label, own in _NINE.items():
        table[list(own)] = label
    table = table if n_tissues == 9 else _FIVE[table]
    return nibabel.Nifti1Image(table[np.asarray(image.dataobj, int)], image.affine)


def solve(name, n_tissues):
    checked_solve.discretize = None  # so a change to double precision would fail
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        image = whole_head(name, n_tissues)
        head = mc.make_head_from_labels(image, "simnibs", sources_in="grey")
        info = point_info(eeg=cap(outer_surface(head)[0].vertices, 64))
        report = mc.make_transfer(info, None, head).report
    for warning in caught:
        print(warning.message, flush=True)
    return report.n_unknowns, report.iterations, f"{report.checked_error:.1e}"


def at_the_defaults():
    def rows():
        names = sorted(path.name[:2] for path in DATA.glob("whole_heads/*.nii.gz"))
        for job in [(name, 9) for name in names] + [(name, 5) for name in _HOLLOW]:
            figures, peak = isolated(solve, *job)
            yield *job, *figures, peak

    header = "Map", "Tissues", "Unknowns", "Iterations", "Checked error", "Peak (GB)"
    store_table("whole_heads", header, rows())


if __name__ == "__main__":
    main(at_the_defaults)
