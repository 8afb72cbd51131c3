"""The ``head`` command."""

from argparse import Namespace
from typing import Any

from .._api.anatomy import make_head_from_labels, make_head_from_subject
from .._api.forward_file import check_output
from .._api.head_inputs import FIF_ENDINGS
from .._api.head_model import HeadModel
from .._api.heads import write_head_model
from .._batch.cells import to_number
from .._io.tables import as_text
from .._meshing.labels import PRESETS
from .._viz.measures import compartment_table
from .pictures import check_picture, draw_head

# The flags that only the other kind of input takes.
_FOREIGN = dict(subject=("t1",), labels=("subjects_dir", "tissues"))


def run(arguments: Namespace) -> int:
    """Make a head from a subject or a label volume, and write it."""
    kind = "subject" if arguments.subject is not None else "labels"
    for name in _FOREIGN[kind]:
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not go with --{kind}.")
    endings = (".h5", *FIF_ENDINGS) if arguments.tissues == 3 else (".h5",)
    if not arguments.out.name.endswith(endings):
        raise ValueError(
            f"--out must end in -head.h5, got {arguments.out}. Only with --tissues 3 "
            "can it be a -bem.fif file."
        )
    check_output(arguments.out, overwrite=arguments.overwrite)
    check_picture(arguments.plot, arguments.overwrite)
    head = _from_subject(arguments) if kind == "subject" else _from_labels(arguments)
    write_head_model(arguments.out, head, overwrite=arguments.overwrite)
    print(as_text(compartment_table(head)), end="\n\n")
    print(f"Wrote {arguments.out}")
    if arguments.plot:
        draw_head(head, arguments.plot, arguments.overwrite)
    return 0


def _from_subject(arguments: Namespace) -> HeadModel:
    return make_head_from_subject(
        arguments.subject,
        arguments.subjects_dir,
        tissues=arguments.tissues or 5,
        conductivity=_conductivity(arguments.conductivity),
        precision=arguments.precision,
        sources_in=arguments.sources_in,
        n_jobs=arguments.n_jobs,
    )


def _from_labels(arguments: Namespace) -> HeadModel:
    if not (arguments.conductivity and arguments.sources_in):
        raise ValueError(
            "--labels needs --conductivity and --sources-in, as in --conductivity "
            "1=0.43 2=0.01 3=0.33 --sources-in 3."
        )
    return make_head_from_labels(
        arguments.labels,
        _conductivity(arguments.conductivity),
        sources_in=[_key(word) for word in arguments.sources_in],
        t1=arguments.t1,
        precision=arguments.precision,
        n_jobs=arguments.n_jobs,
    )


def _key(word: str) -> int | str:
    return int(word) if word.removeprefix("-").isdecimal() else word


def _conductivity(words: list[str] | None) -> Any:
    """Read a preset's name, pairs such as ``skull=0.02``, or one value for each."""
    if words is None:
        return None
    if len(words) == 1 and words[0].lower() in PRESETS:
        return words[0]
    try:
        if not any("=" in word for word in words):
            return [to_number(word) for word in words]
        pairs = [word.partition("=") for word in words]
        values = {_key(key): to_number(value) for key, _, value in pairs}
    except ValueError as error:
        raise ValueError(
            f"--conductivity takes pairs such as 2=0.01 or skull=0.01: {error}."
        ) from None
    if len(values) < len(words):
        raise ValueError("--conductivity names a tissue twice. Give each once.")
    return values
