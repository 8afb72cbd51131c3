"""The forms in which MNE's functions take their arguments."""

from os import PathLike
from typing import TypeAlias

import mne

Path = str | PathLike

InfoLike: TypeAlias = mne.Info | Path
TransLike: TypeAlias = mne.Transform | Path | None
SourcesLike: TypeAlias = mne.SourceSpaces | Path
CovarianceLike: TypeAlias = mne.Covariance | Path
