"""The reference job beside the last release: ``python -m tests.benchmarks.release``."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from ..exact import relative_errors
from ..recordings import rows_by_type, sample_sensors
from .harness import DATA, ROOT, main, store_table

RELEASE = "3a04057"
N_RUNS = 3
# Each tree runs this with its own tests, which the release has too.
JOB = """
import sys, numpy as np, mne_calderon as mc
from tests.benchmarks import harness, speed
harness.quiet()
info, trans, src, model = speed.job("reference")
mc.make_forward_solution(info, trans, src, speed.sample_model(harness.DATA, 2))
fwd, seconds = harness.clock(mc.make_forward_solution, info, trans, src, model)
print(seconds, harness._peak_gigabytes())
np.save(sys.argv[1], fwd["sol"]["data"])
"""


def _run(tree, gain_file):
    variables = {**os.environ, "PYTHONPATH": str(tree), "MNE_CALDERON_DATA": str(DATA)}
    command = sys.executable, "-c", JOB, gain_file
    output = subprocess.check_output(command, cwd=tree, env=variables)
    return [float(word) for word in output.split()[-2:]]


def reference_job():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        trees = {Path(folder, "old.npy"): folder, Path(folder, "new.npy"): ROOT}
        # In turns, as the machine's speed drifts; the first round compiles.
        runs = [[_run(t, f) for f, t in trees.items()] for _ in range(N_RUNS + 1)][1:]
        old, new = map(np.load, trees)
    print(runs)
    before, after = np.median(runs, axis=0)
    difference = max(
        relative_errors(new[rows], old[rows], kind == "eeg").max()
        for kind, rows in rows_by_type(sample_sensors(DATA)[0]).items()
    )
    header = "Version", "Time (s)", "Peak (GB)", "Worst source's difference"
    rows = [RELEASE, *before, ""], ["this", *after, f"{difference:.1e}"]
    store_table("release", header, rows)


if __name__ == "__main__":
    main(reference_job)
