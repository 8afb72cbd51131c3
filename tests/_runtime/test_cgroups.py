"""Limits read from control groups, whose files are laid out as Linux writes them."""

import math
import os
import sys

import psutil
import pytest

from mne_calderon._runtime import limits, memory

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX paths")

GB = 10**9
NO_LIMIT_V1 = 9223372036854771712
OTHER_MOUNTS = """\
22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw,errors=remount-ro
32 23 0:29 / /sys/fs/cgroup ro,nosuid shared:9 - tmpfs tmpfs ro,mode=755
"""


def memory_v2(limit, anon=0, cache=0, shmem=0, high="max"):
    """Shared memory counts as "file", but cannot be dropped."""
    return {
        "memory.max": limit,
        "memory.high": high,
        "memory.current": anon + cache + shmem + 5_000_000,
        "memory.stat": f"""\
anon {anon}
file {cache + shmem}
kernel 5000000
kernel_stack 0
shmem {shmem}
file_mapped 0
file_dirty 0
inactive_anon {anon + shmem}
active_anon 0
inactive_file {cache // 4}
active_file {cache - cache // 4}
unevictable 0
slab_reclaimable 5000000
slab_unreclaimable 0
slab 5000000
pgfault 278163""",
    }


def memory_v1(limit, anon=0, cache=0, shmem=0, inherited=NO_LIMIT_V1):
    """Only the "total_" rows include the groups below."""
    return {
        "memory.limit_in_bytes": limit,
        "memory.usage_in_bytes": anon + cache + shmem + 5_000_000,
        "memory.kmem.usage_in_bytes": 5_000_000,
        "memory.stat": f"""\
cache 0
rss 0
shmem 0
inactive_file 0
active_file 0
hierarchical_memory_limit {min(limit, inherited)}
hierarchical_memsw_limit {NO_LIMIT_V1}
total_cache {cache + shmem}
total_rss {anon}
total_shmem {shmem}
total_inactive_anon {anon + shmem}
total_active_anon 0
total_inactive_file {cache // 4}
total_active_file {cache - cache // 4}
total_unevictable 0""",
    }


# /proc/self/cgroup; each mount's top group, folder, type and options; the groups'
# files; the bytes that are left.
MACHINES = {
    "Docker, version 2": (
        "0::/",
        [("/", "fs", "cgroup2", "rw,nsdelegate")],
        {"fs": memory_v2(8 * GB, 2 * GB, 4 * GB, GB)},
        5 * GB,
    ),
    "SLURM, version 2": (
        "0::/slurmstepd.scope/job_7/step_0",
        [("/", "fs", "cgroup2", "rw")],
        {
            "fs/slurmstepd.scope": memory_v2("max", 90 * GB),
            "fs/slurmstepd.scope/job_7": memory_v2(16 * GB, 13 * GB, 2 * GB),
            "fs/slurmstepd.scope/job_7/step_0": memory_v2(8 * GB, GB),
        },
        3 * GB,
    ),
    "systemd's MemoryHigh": (
        "0::/user.slice",
        [("/", "fs", "cgroup2", "rw")],
        {"fs/user.slice": memory_v2("max", GB, high=3 * GB)},
        2 * GB,
    ),
    "Docker, version 1": (
        "5:cpuset:/docker/ab\n4:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab",
        [
            ("/docker/ab", "cpuset", "cgroup", "rw,cpuset"),
            ("/docker/ab", "memory", "cgroup", "rw,memory"),
            ("/docker/ab", "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
        ],
        {
            "memory": memory_v1(8 * GB, 2 * GB, 4 * GB, GB),
        },
        5 * GB,
    ),
    "a limit above the container, version 1": (
        "4:memory:/kubepods/pod1/ab",
        [("/kubepods/pod1/ab", "memory", "cgroup", "rw,memory")],
        {"memory": memory_v1(NO_LIMIT_V1, GB, inherited=4 * GB)},
        3 * GB,
    ),
    "SLURM, both versions": (
        "9:name=systemd:/\n4:memory:/slurm/job_7/step_0\n1:cpu:/slurm/job_7\n0::/",
        [
            ("/", "my groups/memory", "cgroup", "rw,memory"),
            ("/", "cpu", "cgroup", "rw,cpu"),
            ("/", "unified", "cgroup2", "rw"),
        ],
        {
            "my groups/memory": memory_v1(NO_LIMIT_V1, 90 * GB),
            "my groups/memory/slurm/job_7": memory_v1(16 * GB, 13 * GB, 2 * GB),
            "my groups/memory/slurm/job_7/step_0": memory_v1(16 * GB, GB),
        },
        3 * GB,
    ),
    "a sandbox that shows only the limit": (
        "4:memory:/",
        [("/", "memory", "cgroup", "rw,memory")],
        {"memory": {"memory.limit_in_bytes": 2 * GB}},
        2 * GB - 1000,
    ),
    "only another group is mounted": (
        "0::/ours",
        [("/theirs", "fs", "cgroup2", "rw")],
        {"fs": memory_v2(GB)},
        math.inf,
    ),
}


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def lay_out(membership, mounts, groups):
        (tmp_path / "cgroup").write_text(f"{membership}\n")
        table = OTHER_MOUNTS
        for top, folder, kind, options in mounts:
            place = str(tmp_path / folder).replace(" ", r"\040")
            table += f"36 32 0:33 {top} {place} rw master:4 - {kind} cgroup {options}\n"
        (tmp_path / "mountinfo").write_text(table)
        for folder, files in groups.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (tmp_path / folder / name).write_text(f"{content}\n")

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    return lay_out


@pytest.mark.parametrize("machine", MACHINES)
def test_limits(lay_out, machine):
    *layout, left = MACHINES[machine]
    lay_out(*layout)
    assert limits.memory_left(own_bytes=1000) == left


def test_a_system_without_groups(lay_out):
    assert limits.memory_left(own_bytes=1000) == math.inf


def test_what_the_neighbours_hold_gets_a_job_refused(lay_out):
    mounts = [("/", "fs", "cgroup2", "rw")]
    lay_out("0::/", mounts, {"fs": memory_v2(64 * GB, cache=50 * GB)})
    memory.require_memory(0.2 * GB, "The job", "Wait.")
    lay_out("0::/", mounts, {"fs": memory_v2(64 * GB, anon=64 * GB - GB // 10)})
    with pytest.raises(MemoryError, match=r"Wait\..*cgroup.*MNE_CALDERON_MEMORY_GB"):
        memory.require_memory(0.2 * GB, "The job", "Wait.")


def test_this_machines_own_group_holds_this_process():
    groups = [group for group in limits._groups() if (group / "memory.stat").exists()]
    if not groups:
        pytest.skip("no memory controller here")
    members = (group / "cgroup.procs" for group in limits._groups())
    assert any(str(os.getpid()) in path.read_text().split() for path in members)
    assert limits.memory_left(psutil.Process().memory_info().rss) > 0
