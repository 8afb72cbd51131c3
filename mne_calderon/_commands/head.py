"""The ``head`` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._api.head_from_mri import head_of_subject, make_head_from_labels
from .._api.head_from_surfaces import FIF_ENDINGS, write_head_model
from .._api.public_head import HeadModel, as_head_model
from .._io.writing import check_output, draft_beside
from .._job.options import read_pairs, to_key, to_number
from .._job.report import write_tissue_picture
from .._job.subjects import stem_of
from .._meshing.tissue_mesh import with_anatomy
from .._runtime.messages import as_text
from .._runtime.threads import use_threads
from .._segmentation.conductivities import PRESETS
from .._segmentation.new_subject import subject_of_scan, subject_to_make
from .._segmentation.subject_folder import Subject, subject_folder
from .._segmentation.subject_head import head_recipe
from .._viz.measures import compartment_table
from .pictures import check_picture, draw_head

# The flags that each kind of input does not take.
_FOREIGN = dict(
    labels=("subjects_dir", "tissues", "skull"),
    subject=(),
    t1=("subjects_dir", "skull"),
)


def run(arguments: Namespace) -> int:
    """Make a head from a T1, a subject or a label volume, and write it."""
    kind = next(name for name in _FOREIGN if getattr(arguments, name) is not None)
    for name in _FOREIGN[kind]:
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not go with --{kind}.")
    segments = kind != "labels" and arguments.t1 is not None
    if segments:
        name = arguments.subject or stem_of(arguments.t1)
        arguments.out = arguments.out or Path(f"{name}-head.h5")
        arguments.plot = arguments.plot or arguments.out.with_suffix(".png")
    endings = (".h5", *FIF_ENDINGS) if arguments.tissues == 3 else (".h5",)
    if not arguments.out.name.endswith(endings):
        raise ValueError(
            f"--out must end in -head.h5, got {arguments.out}. Only with --tissues 3 "
            "can it be a -bem.fif file."
        )
    check_output(arguments.out, overwrite=arguments.overwrite)
    check_picture(arguments.plot, arguments.overwrite)
    make: Any = dict(labels=_from_labels, subject=_from_subject, t1=_from_t1)[kind]
    with use_threads(arguments.n_jobs):
        head = make(arguments)
    write_head_model(arguments.out, head, overwrite=arguments.overwrite)
    print(as_text(compartment_table(head)), end="\n\n")
    print(f"Wrote {arguments.out}")
    if arguments.plot and not segments:
        draw_head(head, arguments.plot, arguments.overwrite)
    return 0


def _from_t1(arguments: Namespace) -> HeadModel:
    """Go by way of a subject that is not kept, so that the head is the same."""
    with draft_beside(arguments.out) as draft:
        head = _from_subject(arguments, Subject(draft.parent / stem_of(arguments.t1)))
    return as_head_model(with_anatomy(head, t1=""))


def _from_subject(arguments: Namespace, subject: Subject | None = None) -> HeadModel:
    recipe = head_recipe(
        arguments.tissues,
        arguments.skull,
        conductivity=_conductivity(arguments.conductivity),
        precision=arguments.precision,
        sources_in=arguments.sources_in,
    )
    named = arguments.subject, arguments.subjects_dir
    if arguments.t1:
        subject = subject or subject_to_make(*named)
        subject = subject_of_scan(subject, arguments.t1, arguments.overwrite)
        write_tissue_picture(subject, arguments.plot, arguments.overwrite)
    return head_of_subject(subject or Subject(subject_folder(*named)), recipe)


def _from_labels(arguments: Namespace) -> HeadModel:
    if not (arguments.conductivity and arguments.sources_in):
        raise ValueError(
            "--labels needs --conductivity and --sources-in, as in --conductivity "
            "1=0.43 2=0.01 3=0.33 --sources-in 3."
        )
    words = arguments.conductivity
    preset = words[0] if words[0].lower() in PRESETS else None
    return make_head_from_labels(
        arguments.labels,
        _conductivity(words[bool(preset) :]) or {},
        preset=preset,
        sources_in=[to_key(word) for word in arguments.sources_in],
        t1=arguments.t1,
        precision=arguments.precision,
    )


def _conductivity(words: list[str] | None) -> Any:
    """Read pairs such as ``skull=0.02``, or one value for each."""
    if words is None:
        return None
    try:
        if not any("=" in word for word in words):
            return [to_number(word) for word in words]
        return read_pairs(" ".join(words))
    except ValueError as error:
        raise ValueError(
            f"--conductivity takes pairs such as 2=0.01 or skull=0.01: {error}."
        ) from None
