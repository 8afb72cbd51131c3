"""The ``bids`` command."""

from argparse import Namespace

from .batch import run_and_tally
from .parser import given_options


def run(arguments: Namespace) -> int:
    """Run a job for each recording of a BIDS folder, as a batch."""
    from .._bids.derivatives import prepare_derivatives, selection_of, summary_of
    from .._bids.rows import make_rows, select_recordings

    root, out = (p.expanduser().absolute() for p in (arguments.root, arguments.folder))
    options = given_options(arguments)
    selection = selection_of(
        arguments.participants, arguments.sessions, arguments.tasks
    )
    recordings = select_recordings(root, selection, options)
    subjects_dir = options.get("subjects_dir", out / "subjects")
    prepare_derivatives(root, out, subjects_dir)
    summary = (arguments.summary or summary_of(out, selection)).expanduser()
    code = run_and_tally(make_rows(recordings, out, options), summary, arguments)
    print(f"MNE's subjects_dir is {subjects_dir}")
    return code
