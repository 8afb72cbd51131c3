"""Say when a cluster has no worker, and tell when none will come back."""

from time import monotonic
from typing import Any

from mne.utils import warn

# In seconds without a worker.
_IN_THE_QUEUE = 120.0  # before the first one: warn
_RESTART = 20.0  # after the last one, which its nanny may bring back: warn
_NONE_REQUESTED = 45.0  # give up, if the cluster object expects no other
_NOT_KNOWN = 900.0  # give up, if there is only the scheduler's address

NO_WORKER_LEFT = (
    "The cluster has no worker left, as when they reach their walltime or are removed. "
    "Start workers, with a longer walltime, and rerun the batch, which skips what is "
    "finished."
)


class WorkerWatch:
    """Follows the workers of a Dask client through one batch."""

    def __init__(self, client: Any) -> None:
        self._cluster = client.cluster
        self._had_workers = self._warned = False
        self._none_since: float | None = None

    def gives_up(self, n_workers: int) -> bool:
        """Take note of the number of workers, and tell whether waiting is in vain."""
        if n_workers:
            self._had_workers, self._warned, self._none_since = True, False, None
            return False
        if self._none_since is None:
            self._none_since = monotonic()
        waited = monotonic() - self._none_since
        if not self._warned and waited > (
            _RESTART if self._had_workers else _IN_THE_QUEUE
        ):
            self._warned = True
            warn(self._warning())
        if self._cluster is None:
            return self._had_workers and waited > _NOT_KNOWN
        requested = getattr(self._cluster, "requested", ())
        return self._had_workers and not requested and waited > _NONE_REQUESTED

    def _warning(self) -> str:
        if self._had_workers:
            return (
                "All Dask workers are gone: they reached their walltime, died or were "
                "removed. The batch waits for others. Start some, or interrupt it and "
                "rerun it later, which skips what is finished."
            )
        return (
            f"No Dask worker has joined in {_IN_THE_QUEUE:g} s, and the batch goes on "
            "waiting. Unless they are in the cluster's queue, start some, or see "
            "their logs."
        )
