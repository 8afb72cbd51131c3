"""Error against time: ``python -m tests.benchmarks.accuracy``."""

from importlib.util import find_spec

import mne
import numpy as np

import mne_calderon as mc
from mne_calderon._geometry.queries import contains, project

from ..exact import dipole_potential, relative_errors
from ..heads import mne_model
from ..meshes import fibonacci_points, shells
from ..recordings import (
    RADII,
    SIGMA,
    at_depth,
    discrete_src,
    point_info,
    sample_model,
    sample_sensors,
)
from .harness import DATA, clock, main, store_figure, store_table

BEST = dict(balance=True, readout="integral")
SETTINGS = {
    "default": {},
    "balance, readout": BEST,
    "refine=1": dict(refine=1),
    "refine=1, balance, readout": dict(refine=1, **BEST),
    "refine=2": dict(refine=2),
    "refine=2, balance, readout": dict(refine=2, **BEST),
}


def as_mne_model(meshes):
    return [mne.surface.complete_surface_info(s) for s in mne_model(meshes, SIGMA)]


def compare(info, trans, sources, model, solver, reference, **options):
    """Return the seconds, and the median error at each depth in percent."""
    src = discrete_src(sources)

    def forward():
        if solver == "ours":
            return mc.make_forward_solution(info, trans, src, model, **options)
        return mne.make_forward_solution(
            info, trans, src, mne.make_bem_solution(model, solver=solver)
        )

    fwd, seconds = clock(forward)
    errors = 100 * relative_errors(fwd["sol"]["data"], reference, True)
    return seconds, *np.median(errors.reshape(-1, 40), axis=1)


def spheres():
    depths, electrodes = (40, 10, 5, 3, 1.5), 0.1 * fibonacci_points(64, 7)
    sources = np.vstack([at_depth(RADII[0], mm / 1000) for mm in depths])
    inputs, exact = (
        (point_info(eeg=electrodes), None, sources),
        dipole_potential(RADII, SIGMA, electrodes, sources),
    )
    peers = [("MNE", "mne", (642, 1442, 2562))]
    peers += [("OpenMEEG", "openmeeg", (362, 642))] * (
        find_spec("openmeeg") is not None
    )

    def rows():
        for solver in ("mne", "ours"):  # loads the kernels
            compare(
                inputs[0],
                None,
                sources[:40],
                as_mne_model(shells(RADII, 162)),
                solver,
                exact[:, :40],
            )
        for name, solver, sizes in peers:
            for n in sizes:
                yield (
                    name,
                    n,
                    *compare(*inputs, as_mne_model(shells(RADII, n)), solver, exact),
                )
        for name, options in SETTINGS.items():
            yield (
                name,
                642,
                *compare(
                    *inputs, as_mne_model(shells(RADII, 642)), "ours", exact, **options
                ),
            )

    table = store_table(
        "spheres",
        ("Solver", "Vertices", "Seconds", *(f"{mm} mm" for mm in depths)),
        rows(),
    )

    def curves(column):
        points = {}
        for row in table:
            label = (
                row[0]
                if row[0] not in SETTINGS
                else "mne_calderon" + ", balance, readout" * ("balance" in row[0])
            )
            points.setdefault(label, []).append((row[2], row[column]))
        return {label: np.array(curve).T for label, curve in points.items()}

    store_figure(
        "spheres",
        [
            ("Seconds", f"Median error {depths[k]} mm deep (%)", curves(3 + k))
            for k in (0, 3)
        ],
    )


def sample_head():
    """Measure against the ico-4 head refined twice, under the upper skull."""
    depths, (info, trans) = (20, 10, 5, 3, 1.5), sample_sensors(DATA)
    info, model = (
        mne.pick_info(info, mne.pick_types(info, eeg=True, exclude=())),
        sample_model(DATA, 4),
    )
    head, rng, sources = mc.make_head_model(model), np.random.default_rng(0), []
    finest = head.refine(2)
    inner = finest.surfaces[0]
    for mm in depths:
        under = rng.choice(np.flatnonzero(inner.centroids[:, 2] > 0.02), 400)
        points = inner.centroids[under] - mm / 1000 * inner.normals[under]
        usable = contains(head.surfaces[0], points) & (
            project(inner, points).distance > 0.9 * mm / 1000
        )
        sources.append(points[usable][:40])
    sources = np.vstack(sources)
    reference = mc.make_forward_solution(info, trans, discrete_src(sources), finest)[
        "sol"
    ]["data"]

    def rows():
        yield "MNE", *compare(info, trans, sources, model, "mne", reference)
        for name, options in list(SETTINGS.items())[:4]:
            yield (
                name,
                *compare(info, trans, sources, model, "ours", reference, **options),
            )

    store_table(
        "sample_head", ("Solver", "Seconds", *(f"{mm} mm" for mm in depths)), rows()
    )


if __name__ == "__main__":
    main(spheres, sample_head)
