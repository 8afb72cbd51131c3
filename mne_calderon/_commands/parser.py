"""The commands' arguments and help, which load none of the numerical libraries."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._job.options import (
    OPTIONS,
    REQUIRED,
    SKULLS,
    SUBJECT_OPTIONS,
    TEMPLATE,
    Job,
    flag_of,
    missing_options,
    options_beside,
    read_options,
)

_EXAMPLES = dict(
    demo="""\
  mne_calderon demo
""",
    head="""\
  mne_calderon head --t1 T1.nii.gz
  mne_calderon head --subject patient --subjects-dir subjects --out patient-head.h5
  mne_calderon head --labels final_tissues.nii.gz --conductivity simnibs \\
      --sources-in grey --t1 T1.mgz --out patient-head.h5 --plot patient.png
  mne_calderon head --labels tissues.mgz --conductivity 1=0.43 2=0.01 3=0.33 \\
      --sources-in 3 --out patient-head.h5
""",
    forward="""\
  mne_calderon forward --t1 T1.nii.gz --info eeg_raw.fif --out patient-fwd.fif
  mne_calderon forward --info sample-ave.fif --trans sample-trans.fif \\
      --src sample-src.fif --bem sample-bem.fif --out sample-fwd.fif
  mne_calderon forward --info eeg_raw.fif --trans fsaverage --src grid-src.fif \\
      --bem brain.stl csf.stl skull.stl scalp.stl --unit mm \\
      --conductivity 0.33 1.79 0.01 0.43 --mindist 5 --out four-fwd.fif
  mne_calderon forward --like old-fwd.fif --bem sample-bem.fif --out new-fwd.fif
""",
    check="""\
  mne_calderon check sample-bem.fif --plot sample.png
  mne_calderon check brain.stl skull.stl scalp.stl --unit mm
  mne_calderon check inner_skull.surf outer_skull.surf outer_skin.surf \\
      --conductivity 0.3 0.006 0.3 --repair --out repaired-bem.fif
""",
    batch="""\
  mne_calderon batch cohort.csv
  mne_calderon batch cohort.csv --scheduler tcp://127.0.0.1:8786
""",
    bids="""\
  mne_calderon bids study study/derivatives/mne_calderon
  mne_calderon bids study results --participant-label 01 02 --task rest --src 5
""",
)
_TABLE = f"""\
The table has a row for each job, with paths relative to its own folder:

  subject,{",".join(REQUIRED)},mindist
  01,01/raw.fif,01/01-trans.fif,01/01-src.fif,01/01-bem.fif,01/01-fwd.fif,5

Or its heads are made, of FreeSurfer subjects or of scans:

  subject,t1,info,montage,conductivity,out
  01,,01.edf,easycap-M1,skull=0.02,01-fwd.fif
  02,02.nii.gz,02.vhdr,02.bvef,,02-fwd.fif

Any option of the forward command can be a column. A row that fails does not stop
the others, but makes the exit code 1. A rerun skips outputs that are up to date."""

_BIDS = """\
Each EEG, MEG and iEEG recording gets a Forward, with its trans, its transfer and its
report. The anatomy is FreeSurfer's derivative, or else the T1, or else the template.
The subjects go into OUT/subjects, and OUT/summary.html lists the results. --montage is
for the recordings that have no positions. A recording that fails does not stop the
others, but makes the exit code 1. A rerun skips what is up to date."""
_DECIDED_BY_BIDS = "info", "out", "like", "subject", "t1", "head_pos"


class _Parser(argparse.ArgumentParser):
    """Keeps the examples' lines, and answers a mistake in one line."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or each new flag could break somebody's script
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne_calderon: error: {message}. See {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="mne_calderon",
        description="EEG and MEG forward solutions from the symmetric BEM.",
        epilog="examples:\n" + "".join(_EXAMPLES.values()),
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, details: str, verbose: str = "info") -> Any:
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.\n\n{details}",
            epilog="examples:\n" + _EXAMPLES[name],
        )
        command.add_argument(
            "--verbose",
            choices=("debug", "info", "warning", "error"),
            default=verbose,
            help="how much to log; debug shows tracebacks (default: %(default)s)",
        )
        return command

    add(
        "demo",
        "localise a simulated source in fsaverage",
        "Needs no network, and writes mne_calderon_demo-fwd.fif in this folder.",
        verbose="warning",
    )

    _add_head_options(
        add(
            "head",
            "make a head from a T1, a FreeSurfer subject or a segmentation",
            "The other commands take the file as their BEM.",
        )
    )

    forward = add(
        "forward",
        "compute a forward solution",
        "It needs --bem, --out, and either --like or --info, --trans and --src;\n"
        "or just --t1 or --subject, --info and --out: then --trans defaults to an\n"
        "automatic coregistration, and --src to the cortex or else a 5 mm grid.\n"
        "Everything is checked before the solve. The file appears whole or not at\n"
        "all, with its trans, its transfer and its report beside it.",
    )
    _add_options(forward, OPTIONS)
    _add_options(forward, [name for name in SUBJECT_OPTIONS if name not in OPTIONS])
    _add_no_reports(forward)

    check = add(
        "check",
        "check and measure a head model",
        "Meshes need no conductivity here. The exit code is 1 if the head has a fault.",
    )
    check.add_argument("bem", nargs="+", metavar="FILE", help=OPTIONS["bem"].help)
    _add_options(check, ("conductivity", "unit", "sources_in", "tol", "refine"))
    check.add_argument(
        "--repair",
        action="store_true",
        help="move surfaces apart, and write the head and a picture of what moved",
    )
    check.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the repaired head, ending in -bem.fif or -head.h5 (default: the first "
        "FILE's name with -repaired, in this folder)",
    )
    check.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw slices, with any faults marked; with --repair, of what moved",
    )
    check.add_argument("--overwrite", action="store_true", help="replace those files")

    batch = add("batch", "compute a forward solution for each row of a table", _TABLE)
    batch.add_argument("table", type=Path, metavar="TABLE", help="a CSV or TSV file")
    _add_batch_options(batch, "NAME-summary.csv beside NAME.csv")

    bids = add(
        "bids", "compute a forward solution for each recording of a study", _BIDS
    )
    bids.add_argument("root", type=Path, metavar="ROOT", help="a BIDS folder")
    bids.add_argument("folder", type=Path, metavar="OUT", help="for the results")
    for name, *flags in (
        ("participants", "--participant-label", "--participant_label"),
        ("sessions", "--session-label"),
        ("tasks", "--task"),
    ):
        only = f"only these {name} (default: all)"
        bids.add_argument(*flags, dest=name, nargs="+", metavar="LABEL", help=only)
    _add_batch_options(bids, "OUT/summary.csv")
    bids.add_argument(
        "--subjects-dir",
        metavar="DIR",
        help="where subjects are looked for first, and made (default: OUT/subjects)",
    )
    skipped = *_DECIDED_BY_BIDS, "subjects_dir", "overwrite", "n_jobs"
    _add_options(bids, [n for n in OPTIONS | SUBJECT_OPTIONS if n not in skipped])
    return parser


def _add_batch_options(command: argparse.ArgumentParser, summary: str) -> None:
    command.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster (default: run here)"
    )
    command.add_argument(
        "--summary",
        type=Path,
        metavar="FILE",
        help=f"the CSV file of results (default: {summary})",
    )
    command.add_argument(
        "--overwrite", action="store_true", help="replace outputs that no batch wrote"
    )
    _add_no_reports(command)
    _add_options(command, ["n_jobs"])


def _add_no_reports(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--no-reports", dest="reports", action="store_false", help="write no HTML pages"
    )


def _add_head_options(command: argparse.ArgumentParser) -> None:
    source = command.add_mutually_exclusive_group()
    source.add_argument(
        "--subject", metavar="NAME", help="a subject; with --t1, one to make"
    )
    source.add_argument(
        "--labels", type=Path, metavar="FILE", help="a NIfTI or MGZ volume of labels"
    )
    add = command.add_argument
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="ending in -head.h5 (default for --t1 alone: its name, in this folder)",
    )
    add("--subjects-dir", type=Path, metavar="DIR", help="default: MNE's SUBJECTS_DIR")
    add(
        "--tissues",
        type=int,
        choices=(3, 4, 5, 6),
        help="of a T1 or a subject (default: 5)",
    )
    add(
        "--skull",
        choices=SKULLS,
        help="of a subject: from its T1, its shells or the template (default: auto)",
    )
    add(
        "--conductivity",
        nargs="+",
        metavar="TISSUE=S/M",
        help="of each label, or simnibs and any changes; for a T1 or a subject, of "
        "any tissues by name",
    )
    add("--sources-in", nargs="+", metavar="TISSUE", help="their labels or names")
    add(
        "--t1",
        type=Path,
        metavar="FILE",
        help="a scan to segment; with --labels, the T1.mgz whose frame they get",
    )
    add(
        "--precision", type=float, metavar="METRES", help="of the mesh (default: 0.001)"
    )
    add("--plot", type=Path, metavar="FILE", help="draw the tissues, over the MRI")
    add("--n-jobs", type=int, metavar="N", help="the most cores to use (default: all)")
    add("--overwrite", action="store_true", help="replace outputs, but no edits")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit if a flag is unknown or missing."""
    arguments = make_parser().parse_args(argv)
    given = [name for name, value in vars(arguments).items() if value is not None]
    missing, refuse = [], _Parser(prog=f"mne_calderon {arguments.command}").error
    if arguments.command in ("forward", "bids"):
        for name in SUBJECT_OPTIONS if arguments.bem else ():
            if name in given and name not in options_beside(arguments.bem[0]):
                refuse(f"{flag_of(name)} does not go with --bem")
    if arguments.command == "forward":
        missing = missing_options(given, arguments.bem[0] if arguments.bem else "")
    elif arguments.command == "bids" and arguments.bem:
        missing = missing_options([*given, "info", "out"], arguments.bem[0])
        missing = [] if arguments.bem[0].lower() == TEMPLATE else missing
    elif arguments.command == "head":
        if not {"subject", "labels", "t1"} & set(given):
            refuse("one of the arguments --t1 --subject --labels is required")
        if "out" not in given and (arguments.labels or not arguments.t1):
            missing = ["out"]
    if missing:
        flags = ", ".join(map(flag_of, missing))
        refuse(f"the following arguments are required: {flags}")
    return arguments


def _add_options(command: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add flags that hold the text of a table's cell, so that both are read alike."""
    for name in names:
        option = (SUBJECT_OPTIONS | OPTIONS)[name]
        form: dict[str, Any] = dict(metavar=option.metavar)
        if option.several:
            form.update(nargs="+")
        elif option.metavar is None:
            form = dict(action="store_const", const=str(not Job._field_defaults[name]))
        command.add_argument(flag_of(name), dest=name, help=option.help, **form)


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the values of the job's options that were given."""
    texts = {
        name: "|".join(given) if isinstance(given, list) else given
        for name, given in vars(arguments).items()
        if name in OPTIONS | SUBJECT_OPTIONS and isinstance(given, str | list)
    }
    if arguments.command == "bids":  # whose workers may start in other folders
        return read_options(texts, Path.cwd(), makes_heads="bem" not in texts)
    return read_options(texts, Path())
