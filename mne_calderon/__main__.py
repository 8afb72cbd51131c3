"""Run the command line as ``python -m mne_calderon``."""

import sys

from ._commands import main

if __name__ == "__main__":
    sys.exit(main())
