"""The command line. Each command is a module with a ``run``, loaded when called."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .._job.options import with_flags
from .._runtime.messages import USER_ERRORS, explain
from .parser import parse

_INTERRUPTED = 130  # what shells report for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = parse(argv)
    try:
        from mne import use_log_level

        command = import_module(f".{arguments.command}", __name__)
        with use_log_level(arguments.verbose), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return command.run(arguments)
    except KeyboardInterrupt:
        print("mne_calderon: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except USER_ERRORS as error:
        if arguments.verbose == "debug":
            raise
        _complain("error", explain(error))
        return 1


def _show_warning(message: Warning | str, *origin: Any, **stream: Any) -> None:
    _complain("warning", message)


def _complain(kind: str, message: object) -> None:
    print(f"mne_calderon: {kind}: {with_flags(str(message))}", file=sys.stderr)
