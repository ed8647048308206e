import math

import pytest

from kipm_backends.common import control_groups

PERIOD = {"cpu/cpu.cfs_period_us": "100000", "cpu/job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "quota", "memory"),
    [
        (None, {}, math.inf, math.inf),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, math.inf, math.inf),
        (None, {"cpu.max": "250000 100000", "memory.max": "4096"}, 2.5, 4096),
        ("0::/batch/job", {"batch/job/cpu.max": "200000 100000", "batch/other/memory.max": "1"}, 2, math.inf),
        ("0::/a/b", {"a/b/cpu.max": "8 1", "a/cpu.max": "3 1", "a/memory.max": "512"}, 3, 512),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", **PERIOD}, math.inf, math.inf),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "50000", **PERIOD}, 0.5, math.inf),
        (
            "3:cpu:/\n2:memory:/job",
            {"cpu/job/cpu.cfs_quota_us": "50000", "memory/job/memory.limit_in_bytes": "64", **PERIOD},
            math.inf,
            64,
        ),
    ],
)
def test_the_smallest_limit_from_the_own_group_up(membership, files, quota, memory, tmp_path, monkeypatch):
    for name, text in (files | ({"membership": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "_MOUNT", tmp_path)
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "membership")
    assert (control_groups.cpu_quota(), control_groups.memory_limit()) == (quota, memory)
