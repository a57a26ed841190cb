"""The limits of cgroups, read from trees laid out as Docker, Kubernetes and SLURM do."""

import os

import pytest

from vineda._evaluation.backends import worker_count
from vineda._support import checks, machine

V2 = "1 0 0:1 {root} {top} rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = (
    "1 0 0:1 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "2 0 0:2 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "3 0 0:3 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
    "4 0 0:4 / {top}/unified rw - cgroup2 cgroup2 rw"
)
IN_V1 = "3:cpuset:/other\n2:cpu,cpuacct:/job/step\n1:memory:/job/step\n0::/"
LIMITED = {"cpu.max": "250000 100000", "memory.max": 10**8}
FREE = {"cpu.max": "max 100000", "memory.max": "max"}
QUOTA = {"cpu.cfs_quota_us": 250_000, "cpu.cfs_period_us": 100_000}


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def lay_out(membership, mounts, root, folders):
        top = tmp_path / "c groups"
        (tmp_path / "cgroup").write_text(membership + "\n")
        escaped = str(top).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(mounts.format(root=root, top=escaped) + "\n")
        for folder, files in folders.items():
            (top / folder).mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (top / folder / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return lay_out


@pytest.mark.parametrize(
    "layout",
    [
        ("0::/", V2, "/", {"": LIMITED}),
        ("0::/job/step", V2, "/", {"job": LIMITED, "job/step": FREE}),
        ("0::/job/step", V2, "/job", {"": {"cpu.max": "9 1"}, "step": LIMITED}),
        (
            IN_V1,
            V1,
            "/",
            {
                "cpu,cpuacct/job": QUOTA,
                "cpu,cpuacct/job/step": QUOTA | {"cpu.cfs_quota_us": -1},
                "memory/job": {"memory.limit_in_bytes": 10**8},
                "memory/job/step": {"memory.limit_in_bytes": 2**63 - 4096},
            },
        ),
        (
            IN_V1,
            V1,
            "/job/step",
            {
                "cpu,cpuacct": QUOTA,
                "memory": {"memory.stat": "rss 5\nhierarchical_memory_limit 100000000"},
            },
        ),
    ],
)
def test_the_tightest_limit_of_any_ancestor_holds(lay_out, layout):
    lay_out(*layout)
    assert worker_count(-1) == 3
    checks.room_for(1e7, "this", "ask for less")
    with pytest.raises(ValueError, match="ask for less"):
        checks.room_for(2e7, "this", "ask for less")


@pytest.mark.parametrize(
    "layout",
    [
        ("0::/job", V2, "/", {"job": FREE, "other": LIMITED}),
        ("0::/job", V2, "/other", {"": LIMITED}),
        ("0::/../job", V2, "/", {"": LIMITED}),
        ("0::/", V2, "/", {"": {"cpu.max": "1 0", "memory.max": ""}}),
        ("", "", "/", {}),
    ],
)
def test_other_groups_and_unreadable_limits_do_not_count(lay_out, layout):
    lay_out(*layout)
    assert worker_count(-1) == 64
    checks.room_for(2e7, "this", "ask for less")
