"""Record the tasks of a job on one core, and simulate their schedule on many.

A *task* is a list of steps. A step is a time in seconds, or the list of the tasks of
one ``parallel_map``. The simulation has the rules of ``_runtime/threads.py``, and
knows nothing of memory bandwidth or of Python's global lock.
"""

import heapq
import sys
import time
from collections import deque
from contextlib import ExitStack
from itertools import count
from unittest import mock

from mne_calderon._runtime import threads


def record(job, n_cores):
    """Run a job on one thread, cut up as for some cores; return it as a task."""
    stack, last = [[]], time.perf_counter()

    def end_step():
        nonlocal last
        now = time.perf_counter()
        stack[-1].append(now - last)
        last = now

    def recording_map(function, items, label=None):
        items, before = list(items), threads._state.n_threads
        if len(items) <= 1:
            return [function(item) for item in items]
        end_step()
        tasks, results = [], []
        for k, item in enumerate(items):
            if len(stack) == 1:
                own = threads.threads_of_item(k, len(items), n_cores)
                threads._state.n_threads = own
            stack.append([])
            results.append(function(item))
            end_step()
            tasks.append(stack.pop())
        stack[-1].append(tasks)
        threads._state.n_threads = before
        return results

    real = threads.parallel_map
    users = [
        module
        for name, module in sys.modules.items()
        if name.startswith("mne_calderon.") and vars(module).get("parallel_map") is real
    ]
    with ExitStack() as patches:
        for module in users:
            patches.enter_context(
                mock.patch.object(module, "parallel_map", recording_map)
            )
        patches.enter_context(mock.patch.object(threads._state, "n_threads", n_cores))
        last = time.perf_counter()
        job()
        end_step()
    return stack[0]


class _Map:
    def __init__(self, tasks):
        self.waiting, self.unfinished = deque(tasks), len(tasks)


def simulate(job, n_cores):
    """Return the seconds that a recorded job takes on some cores."""
    return sum(
        _seconds_of_map(step, n_cores) if isinstance(step, list) else step
        for step in job
    )


def _seconds_of_map(tasks, n_cores):
    """Each core is a generator of waits; None is a wait for the others to change."""
    open_maps, now, tick = deque([_Map(tasks)]), 0.0, count()

    def work_through(shared):
        while shared.waiting:
            for step in shared.waiting.popleft():
                if not isinstance(step, list):
                    yield step
                    continue
                open_maps.append(nested := _Map(step))
                yield from work_through(nested)
                while nested.unfinished:  # its owner does nothing else meanwhile
                    yield None
            shared.unfinished -= 1

    def core():
        while True:
            while open_maps and not open_maps[0].waiting:
                open_maps.popleft()
            if open_maps:
                yield from work_through(open_maps[0])
            else:
                yield None

    running, idle = [(0.0, next(tick), core()) for _ in range(n_cores)], []
    while running:
        now, _, ready = heapq.heappop(running)
        candidates, idle = [ready, *idle], []
        for each in candidates:
            if (wait := next(each)) is None:
                idle.append(each)
            else:
                heapq.heappush(running, (now + wait, next(tick), each))
    return now
