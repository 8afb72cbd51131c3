"""What the public functions share: the docs of their parameters."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

import mne

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """
verbose : bool | str | int | None
    The logging level, as in :func:`mne.set_log_level`.
n_jobs : int | None
    The most cores to use. None is all that the process may use, within its affinity and
    ``OMP_NUM_THREADS`` and the like; -1 is all within its affinity.
subjects_dir : path-like | None
    The folder that holds the subject; None is MNE's ``SUBJECTS_DIR``.
src : mne.SourceSpaces | path-like
    Of any kind. Sources outside the source compartments are dropped. A head from an MRI
    keeps those on its interfaces or just outside; see :ref:`sources`.
mindist : float
    Drop the sources nearer than this to a vertex of their compartment's surface, in
    millimetres, as MNE does. ``refine`` and ``balance`` do not change the choice. In a
    head from an MRI, it is the distance to the skull.
trans : mne.Transform | path-like | "fsaverage" | None
    The transform between head and MRI coordinates; None is the identity. It may have a
    uniform scale from 0.8 to 1.25, which is treated as MNE treats it.
info : mne.Info | path-like
    The channels. Bad ones are computed too, and stay marked; those that have no
    position are left out, with a warning.
method : "iterative" | "direct"
    Compressed and preconditioned, or dense and factorised. If not given, a
    `BemSolution` keeps its own.
tol : float | None
    The relative accuracy wanted of each source's leadfield against the exact solution
    of the discrete system, from 1e-8 to 1e-2. None is that of a `BemSolution`, and
    otherwise 5e-4, or 1e-2 for a large head from an MRI. A value that you give is
    reached, or there is an error. If a default cannot be reached, a less accurate
    result may be returned; see :doc:`/limits`.
head_pos : ndarray | path-like | list | None
    The positions of a head that moves, in place of ``info["dev_head_t"]``: the array of
    :func:`mne.chpi.read_head_pos`, shape (n, 10), or its file; a list of those, one for
    each run; or a list of ``dev_head_t``, which count alike. The MEG gain is their
    mean, each for as long as it lasted. See :doc:`/meg`.
t1 : nibabel image | path-like | None
    The subject's ``T1.mgz``, in whose frame the labels then lie. Those on its grid, or
    from `segment_subject`, need none in any format. For others, see
    `make_head_from_labels`.
precision : float | None
    How far the surfaces may lie from the anatomy, in metres. Halving it about doubles
    the triangles. None is 1 mm, or less for a small head in small voxels. Pieces
    smaller than a cube of three times this are merged into their surroundings.
"""
_ENTRIES = {entry.split()[0]: entry for entry in re.findall(r"\w.*(?:\n .*)+", _SHARED)}


def verbose(function: Function) -> Function:
    """Fill in each ``%(name)s`` of a docstring, and apply MNE's `mne.verbose`."""
    function.__doc__ = function.__doc__ and re.sub(
        r"( *)%\((\w+)\)s",
        lambda found: textwrap.indent(_ENTRIES[found[2]], found[1]),
        function.__doc__,
    )
    return mne.verbose(function)
