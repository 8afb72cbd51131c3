"""MEG, and a head that moves: ``python -m tests.benchmarks.meg``."""

import time

import mne
import numpy as np
from scipy.spatial.transform import Rotation

import mne_calderon as mc
from mne_calderon._geometry.bodies import outer_surface
from mne_calderon._geometry.head import locate

from ..exact import relative_errors
from ..movement import moved, placed
from ..recordings import (
    point_info,
    rows_by_type,
    sample_model,
    sample_sensors,
    sample_src,
)
from ..volumes import FIVE_TISSUES
from .anatomy import IMAGES, cap, patient_inputs
from .harness import DATA, isolated, main, store_table
from .patient import with_helmet


def _job(name):
    """Return the info, the trans, the sources, and what makes the head."""
    if name == "Reference job":
        model = sample_model(DATA, 4)
        return *sample_sensors(DATA), sample_src(DATA), lambda: model
    info, src = patient_inputs()
    labels = DATA / IMAGES["patient"], FIVE_TISSUES
    options = dict(sources_in=4, precision=2e-3, n_jobs=1)
    return (
        with_helmet(info),
        None,
        src,
        lambda: mc.make_head_from_labels(*labels, **options),
    )


def _costs(name):
    info, trans, src, make_head = _job(name)
    positions = moved(info["dev_head_t"], 100)

    def timed(function, *arguments, **options):
        start = time.process_time()
        return function(*arguments, **options), time.process_time() - start

    def solve(info, head_pos=None):
        transfer = mc.make_transfer(info, trans, bem, n_jobs=1, head_pos=head_pos)
        return transfer, transfer.make_forward(src, n_jobs=1)["sol"]["data"]

    bem, shared = timed(lambda: mc.make_bem_solution(make_head(), n_jobs=1))
    own = [timed(solve, placed(info, position)) for position in positions[:4]]
    one = shared + np.median([seconds for _, seconds in own])
    job = info, trans, src, bem
    mean = timed(mc.make_forward_solution, *job, n_jobs=1, head_pos=positions)[1]
    (transfer, _), each = timed(solve, info, positions)
    predicted, at = timed(
        lambda: [transfer.at(p, n_jobs=1).report.checked_error for p in positions]
    )
    hardest, errors = int(np.argmax(predicted)), []
    gains = {k: gain for k, ((_, gain), _) in enumerate(own)}
    gains[hardest] = solve(placed(info, positions[hardest]))[1]
    for k, gain in gains.items():
        ours = transfer.at(positions[k]).make_forward(src, n_jobs=1)["sol"]["data"]
        errors += [
            relative_errors(ours[rows], gain[rows], kind == "eeg").max()
            for kind, rows in rows_by_type(info).items()
        ]
    print(one, shared, transfer.report, max(predicted), flush=True)
    ratios = (shared + mean) / one, (shared + each) / one, at / len(positions) / one
    tol = transfer.report.tol
    return *(f"{ratio:.2f}" for ratio in ratios), f"{tol:.0e}", f"{max(errors):.1e}"


def cost():
    """Compare the processor time of a hundred positions with that of one."""
    header = "Head", "The mean", "A transfer for all", "Then each ``at``", "tol"
    names = "Reference job", "Patient, 2 mm"
    rows = ((name, *isolated(_costs, name)[0]) for name in names)
    store_table("movement_cost", [*header, "Worst source"], rows)


def localisation():
    """Fit dipoles to the mean of a solve for each position of a head that sinks."""
    info, trans = sample_sensors(DATA)
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    bem = mc.make_bem_solution(sample_model(DATA, 4, (0.3,)))
    random = np.random.default_rng(0)
    grid = mc.make_forward_solution(info, trans, sample_src(DATA), bem)
    sizes = np.linalg.norm(
        grid["sol"]["data"].reshape(grid["nchan"], -1, 3), axis=(0, 2)
    )
    points = random.choice(grid["source_rr"][sizes > np.median(sizes)], 40, False)
    moments = np.cross(points - [0, 0, 0.04], random.normal(size=points.shape))
    moments *= 2e-8 / np.linalg.norm(moments, axis=1, keepdims=True)

    def position(share):
        move = np.eye(4)
        move[:3, :3] = Rotation.from_euler("x", 3 * share, degrees=True).as_matrix()
        move[2, 3] = 5e-3 * share
        return mne.Transform("meg", "head", move @ info["dev_head_t"]["trans"])

    def errors(data, head_pos):
        transfer = mc.make_transfer(info, trans, bem, head_pos=head_pos)
        evoked = mne.EvokedArray(data, info)
        found = mc.fit_dipole(evoked, mne.make_ad_hoc_cov(info), transfer, min_dist=1)[
            0
        ]
        misses = 1e3 * np.linalg.norm(found.pos - points, axis=1)
        return f"{np.median(misses):.1f} ({misses.max():.1f})"

    def rows():
        for name, shares in (
            ("Steadily", np.linspace(0, 1, 10)),
            ("Soon after the start", [0] + 9 * [1]),
        ):
            gains = {
                share: mc.make_transfer(placed(info, position(share)), trans, bem)
                .leadfield(points)
                .reshape(info["nchan"], -1, 3)
                for share in set(shares)
            }
            data = np.mean([np.sum(gains[s] * moments, axis=2) for s in shares], axis=0)
            choices = None, [position(np.mean(shares))], list(map(position, shares))
            yield name, *(errors(data, head_pos) for head_pos in choices)

    header = "The head sinks", "First position", "Mean position", "``head_pos``"
    store_table("movement_localisation", header, rows())


def _gains(precision):
    """Return EEG's and MEG's gains, with the references' sensors first."""
    eeg, meg = (np.load(DATA / f"reference/fem_patient{k}.npz") for k in ("", "_meg"))
    head = shells = mc.make_head_model(mne.make_bem_model("patient", subjects_dir=DATA))
    if precision:
        labels = DATA / IMAGES["patient"], FIVE_TISSUES
        head = mc.make_head_from_labels(*labels, sources_in=4, precision=precision)
    scalp = outer_surface(shells)[0].vertices
    more = cap(scalp, 24)
    coils = more + 0.25 * (more - scalp.mean(axis=0))
    info = point_info(
        mag=np.vstack([meg["coils"], coils]), eeg=np.vstack([eeg["electrodes"], more])
    )
    for ch, normal in zip(info["chs"], meg["normals"], strict=False):
        ch["loc"][3:] = np.append(np.linalg.svd(normal[None])[2][1:], normal)
    transfer, n_coils = mc.make_transfer(info, None, head), len(meg["coils"]) + 24
    found = []
    for reference, rows in (eeg, slice(n_coils, None)), (meg, slice(n_coils)):
        inside = locate(shells, reference["rr"]) == 0
        gain = transfer.leadfield(reference["rr"][inside])[rows]
        gain = gain - gain[0] if reference is eeg else gain
        found.append((gain, reference["G"][:, inside.repeat(3)]))
    return found


def _topography_errors(gain, other):
    """Return each source's difference that no 3 x 3 factor of its moment removes."""
    a, b = (g.reshape(len(g), -1, 3).swapaxes(0, 1) for g in (gain, other))
    left = b - a @ np.linalg.pinv(a) @ b
    return np.linalg.norm(left, axis=(1, 2)) / np.linalg.norm(b, axis=(1, 2))


def finite_elements():
    """Compare MEG's error with EEG's, after the elements' common factor for EEG."""
    heads = {
        "Five tissues, 0.5 mm": 5e-4,
        "Five tissues, 1 mm": 1e-3,
        "Three shells": 0,
    }
    gains = {name: isolated(_gains, precision)[0] for name, precision in heads.items()}
    finest = next(iter(gains.values()))

    def rows():
        for name, own in gains.items():
            whole, shapes = [], []
            for is_eeg, (gain, theirs), (fine, _) in zip(
                (1, 0), own, finest, strict=True
            ):
                ours = gain[: len(theirs)]
                factor = np.sum(ours * theirs) / np.sum(ours**2) if is_eeg else 1
                whole.append(relative_errors(factor * ours, theirs))
                centred = (g - is_eeg * g.mean(axis=0) for g in (gain, fine))
                shapes.append(_topography_errors(*centred))
            cells = [f"{100 * np.median(errors):.1f}" for errors in whole + shapes]
            yield name, *([*cells[:2], "", ""] if own is finest else cells)

    header = "Head and precision", "EEG (%)", "MEG (%)"
    header += "EEG's topography (%)", "MEG's topography (%)"
    store_table("meg_and_eeg", header, rows())


if __name__ == "__main__":
    main(cost, localisation, finite_elements)
