"""The commands' arguments and help, which load none of the numerical libraries."""

import argparse

from .. import __version__


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog="mne_calderon",
        description="EEG and MEG forward solutions from the symmetric BEM.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="localise a simulated source in fsaverage")
    demo.add_argument(
        "--verbose", choices=("debug", "info", "warning", "error"), default="warning"
    )
    return parser
