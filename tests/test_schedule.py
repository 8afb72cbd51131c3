"""The simulated schedule, against cases that can be worked out by hand."""

import pytest

from .benchmarks.schedule import simulate


@pytest.mark.parametrize(
    "job, by_cores",
    [
        ([1, [[2], [2], [2]], 1], {1: 8, 2: 6, 3: 4, 16: 4}),
        # The second core helps with the first task's map once its own task is done.
        ([[[1, [[2]] * 4, 1], [3]]], {1: 13, 2: 8, 5: 4}),
    ],
)
def test_known_schedules(job, by_cores):
    assert {n: simulate(job, n) for n in by_cores} == by_cores
