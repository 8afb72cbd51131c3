"""Whether tol holds on hard heads: ``python -m tests.benchmarks.promise``."""

import mne
import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.head import locate
from mne_calderon._runtime.threads import use_threads

from ..exact import relative_errors
from ..hard_heads import SMALL_HEADS, shallow_sources, small_head
from ..meshes import fibonacci_points
from ..recordings import point_info, rows_by_type
from .anatomy import patient_inputs
from .harness import DATA, isolated, main, store_table
from .patient import with_helmet
from .uncompressed import corrected_fields

HEADER = "Head", "Skull (S/m)", "tol", "Unknowns", "Preconditioner", "Iterations"
ERRORS = "Worst MEG", "Worst EEG"


def _row(name, skull, report, gain, exact):
    n = len(gain) // 2
    return (
        name,
        f"{skull:g}",
        f"{report.tol:.0e}",
        report.n_unknowns,
        report.preconditioner,
        report.iterations,
        f"{relative_errors(gain[:n], exact[:n]).max():.1e}",
        f"{relative_errors(gain[n:], exact[n:], True).max():.1e}",
    )


def small_heads():
    info = point_info(
        mag=0.12 * fibonacci_points(16, 3), eeg=0.1 * fibonacci_points(16)
    )

    def rows():
        for name in SMALL_HEADS:
            for skull in 0.006, 1e-4:
                head = small_head(name, skull, 24)
                rr = shallow_sources(head, 1500)
                exact = mc.make_transfer(info, None, head, method="direct").leadfield(
                    rr
                )
                for tol in 5e-4, 1e-6:
                    transfer = mc.make_transfer(info, None, head, tol=tol)
                    yield _row(
                        name, skull, transfer.report, transfer.leadfield(rr), exact
                    )

    store_table("promise", [*HEADER, *ERRORS], rows())


def folded_head(skull):
    """Return the patient's white and pial surfaces inside its three shells."""
    cortex = np.load(DATA / "hard_heads/folded_cortex.npz")
    meshes = [(cortex[f"v{k}"], cortex[f"t{k}"]) for k in (0, 1)]
    meshes += mne.make_bem_model("patient", 4, subjects_dir=DATA)[::-1]
    return mc.make_head_model(meshes, [0.14, 0.33, 1.79, skull, 0.43], sources_in=1)


def _from_finite_elements(transfer, reference):
    """Return the median source's difference in percent, after one common factor."""
    inside = locate(transfer.head, reference["rr"]) == 1
    ours = transfer.leadfield(reference["rr"][inside])[8:]
    ours = ours - ours[0]
    theirs = reference["G"][:, np.repeat(inside, 3)]
    factor = np.sum(ours * theirs) / np.sum(ours**2)
    return f"{100 * np.median(relative_errors(factor * ours, theirs)):.1f}"


def folded_row(skull, tol):
    reference = np.load(DATA / "reference/fem_patient.npz")
    info = point_info(mag=0.135 * fibonacci_points(8), eeg=reference["electrodes"])
    bem = mc.make_bem_solution(folded_head(skull), tol=tol)
    transfer = mc.make_transfer(info, None, bem)
    print(transfer.report, flush=True)
    rr = shallow_sources(bem.head, 1500)
    with use_threads(None):
        fields = corrected_fields(bem._discretization, transfer._solved.fields)
        exact = fields.leadfield(rr, np.ones(len(rr), int), np.eye(3), 0.0)
    row = _row("folded cortex", skull, transfer.report, transfer.leadfield(rr), exact)
    return *row, _from_finite_elements(transfer, reference) if skull == 0.01 else ""


def folded_cortex():
    def rows():
        for skull, tol in (0.01, 5e-4), (1e-4, 5e-4), (0.01, 1e-6):
            try:
                row, peak = isolated(folded_row, skull, tol)
            except MemoryError as error:
                print(error)
            else:
                yield *row, peak

    header = *HEADER, *ERRORS, "From finite elements (%)", "Peak (GB)"
    store_table("promise_folded", header, rows())


def large_head():
    """Compare the default of a head from a T1 with a tol that is five times tighter."""
    info, src = patient_inputs()
    info, head = with_helmet(info), mc.make_head_from_subject("patient", DATA)
    usual, tight = (
        mc.make_forward_solution(info, None, src, head, tol=tol)["sol"]["data"]
        for tol in (None, 2e-3)
    )

    def rows():
        for kind, own in rows_by_type(info).items():
            errors = 100 * relative_errors(usual[own], tight[own], kind == "eeg")
            yield kind, *(f"{e:.2f}" for e in np.percentile(errors, [50, 99, 100]))

    header = "Sensors", "Median (%)", "99th percentile (%)", "Worst (%)"
    store_table("promise_large", header, rows())


if __name__ == "__main__":
    main(small_heads, folded_cortex, large_head)
