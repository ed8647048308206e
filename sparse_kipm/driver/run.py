"""What a method is given."""

from dataclasses import dataclass

from sparse_kipm.driver.limits import Limits
from sparse_kipm.driver.monitor import Monitor
from sparse_kipm.driver.record import Record
from sparse_kipm.kernels import Kernel
from sparse_kipm.newton.system import NewtonSystem
from sparse_kipm.options import Options
from sparse_kipm.presolve.scaling import Scaled


@dataclass(frozen=True, eq=False)
class Run:
    """A method works on `problem`, and solves with M + diag(d) through `system`.

    It calls `record.begin` once. In each iteration it calls `limits.check`, shows its point to
    `monitor.offer` and calls `record.add`. It returns when `monitor.done`, or when it gets no further.
    """

    problem: Scaled
    system: NewtonSystem
    monitor: Monitor
    limits: Limits
    record: Record
    kernel: Kernel
    options: Options
