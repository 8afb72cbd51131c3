"""The ``head`` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._api.head_from_mri import (
    head_of_anatomy,
    make_head_from_labels,
    make_head_from_subject,
)
from .._api.head_from_surfaces import FIF_ENDINGS, write_head_model
from .._api.public_head import HeadModel
from .._images.files import Volume
from .._io.writing import check_output
from .._job.options import read_pairs, to_key, to_number
from .._job.subjects import stem_of
from .._meshing.tissue_mesh import Compartment, check_precision
from .._runtime.messages import as_text
from .._runtime.threads import use_threads
from .._segmentation.conductivities import PRESETS, describe_tissues
from .._segmentation.segment import make_subject, segment_image
from .._segmentation.subject_anatomy import SubjectAnatomy
from .._segmentation.subject_folder import LABELS, T1, subject_folder
from .._viz.measures import compartment_table
from .._viz.segmentation import draw_outlines, plot_segmentation
from .pictures import check_picture, draw_head, save_figure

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
    make = dict(labels=_from_labels, subject=_from_subject, t1=_from_t1)[kind]
    with use_threads(arguments.n_jobs):
        head = make(arguments)
    write_head_model(arguments.out, head, overwrite=arguments.overwrite)
    print(as_text(compartment_table(head)), end="\n\n")
    print(f"Wrote {arguments.out}")
    if arguments.plot and not segments:
        draw_head(head, arguments.plot, arguments.overwrite)
    return 0


def _described(arguments: Namespace) -> list[Compartment]:
    """Check the options of a T1's head, before the time that it takes to segment."""
    check_precision(arguments.precision)
    conductivity = _conductivity(arguments.conductivity)
    return describe_tissues(arguments.tissues or 5, conductivity, arguments.sources_in)


def _from_t1(arguments: Namespace) -> HeadModel:
    described = _described(arguments)
    (labels, image, _), _ = segment_image(arguments.t1)
    figure = draw_outlines(labels, Volume(image, labels.affine, False))
    save_figure(figure, arguments.plot, arguments.overwrite)
    anatomy, n_tissues = SubjectAnatomy(labels, {}), arguments.tissues or 5
    return head_of_anatomy(anatomy, n_tissues, described, arguments.precision, None)


def _from_subject(arguments: Namespace) -> HeadModel:
    subject, subjects_dir = arguments.subject, arguments.subjects_dir
    if arguments.t1:
        _described(arguments)
        make_subject(subject, arguments.t1, subjects_dir, overwrite=arguments.overwrite)
        folder = subject_folder(subject, subjects_dir)
        figure = plot_segmentation(folder / LABELS, folder / T1)
        save_figure(figure, arguments.plot, arguments.overwrite)
    return make_head_from_subject(
        subject,
        subjects_dir,
        tissues=arguments.tissues or 5,
        skull=arguments.skull or "auto",
        conductivity=_conductivity(arguments.conductivity),
        precision=arguments.precision,
        sources_in=arguments.sources_in,
    )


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
