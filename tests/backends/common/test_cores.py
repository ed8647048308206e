import math
import os
import sys
from types import SimpleNamespace

import pytest

from kipm_backends.common import cores


@pytest.mark.parametrize(
    ("own", "others", "quota", "free"),
    [
        (8, 0, math.inf, 8),
        (1, 0.2, math.inf, 8),
        (4, 4, math.inf, 4),
        (0, 0, math.inf, 4),  # After a sleep, those that run now count.
        (0.1, 7.9, math.inf, 1),
        (1, 0, 2.0, 2),
    ],
)
def test_only_the_work_of_others_takes_cores(own, others, quota, free, monkeypatch):
    now = 0.0
    monkeypatch.setattr(cores, "time", SimpleNamespace(monotonic=lambda: now, process_time=lambda: own * now))
    monkeypatch.setattr(cores, "_busy_seconds", lambda _: (own + others) * now)
    monkeypatch.setattr(cores, "_others_running", lambda: 4)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    meter = cores._Meter()
    meter.allowed, meter.quota = set(range(8)), quota
    now = 0.5
    assert meter.free() == free


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_cores_have_worked_at_least_as_long_as_this_process():
    assert cores._busy_seconds(os.sched_getaffinity(0)) >= 0.5 * os.times().user > 0
    assert cores._busy_seconds(set()) == 0


def test_the_quota_caps_the_cores(monkeypatch):
    monkeypatch.setattr(cores.control_groups, "cpu_quota", lambda: 1.0)
    meter = cores._Meter()
    meter.allowed = set(range(1000))
    assert meter.free() == 1
