"""The guess of the active set that the linear and the nonlinear interior-point loop keep."""

import numpy as np

from sparse_kipm.inputs.arrays import Mask, Matrix, Vector
from sparse_kipm.methods.active_set.steps import Face
from sparse_kipm.methods.interior.points import Bounds

#: A guess is tried once the gap w'z has fallen by this factor since the start or the last try.
_GAP_FALL = 0.002
#: The indicator is trusted only after a step of at least this length.
_LONG_STEP = 0.5
#: A guess has settled if it differs from the one before in at most this share of the bounds.
_SETTLED_SHARE = 0.005
#: The same where M is like that of a linear program, in which one wrong bound makes a face singular.
_SETTLED_SHARE_OF_LP = 1e-4
#: M counts as such if more than this share of its diagonal is zero.
_ZERO_DIAGONAL_SHARE = 0.25


def indicated_face(bounds: Bounds, w_before: Vector, z_before: Vector, w: Vector, z: Vector) -> Face:
    """Hold each bound whose slack fell by a larger factor than its multiplier in the last step.

    This is Tapia's indicator. It does not depend on units, and is right well before w < z is.
    """
    return Face(*bounds.sides((z * w_before) / (w * z_before)))


class ActiveSetGuess:
    """Follows `indicated_face` over the iterations, and tells when active-set steps are worth a try."""

    def __init__(self, M: Matrix, bounds: Bounds, gap: float) -> None:
        self._bounds = bounds
        like_lp = np.count_nonzero(M.diagonal() == 0) > _ZERO_DIAGONAL_SHARE * bounds.n
        self._most_changes = (_SETTLED_SHARE_OF_LP if like_lp else _SETTLED_SHARE) * len(bounds.offset)
        self._changes: int | None = None
        #: The next try waits until the gap is below this.
        self.gap_to_try = _GAP_FALL * gap

    def update(self, w_before: Vector, z_before: Vector, w: Vector, z: Vector) -> None:
        """Take the last step. Its vectors are kept, since the face is built only when it is tried."""
        active = z * w_before > w * z_before
        self._changes = len(w) if self._changes is None else int(np.count_nonzero(active != self._active))
        self._active: Mask = active
        self._step = w_before, z_before, w, z

    @property
    def face(self) -> Face:
        return indicated_face(self._bounds, *self._step)

    def has_settled(self, gap: float, alpha: float) -> bool:
        """Whether to try `face`, after a step of length `alpha` that left this gap."""
        steady = self._changes is not None and self._changes <= self._most_changes
        return steady and gap < self.gap_to_try and alpha > _LONG_STEP

    def begin_try(self, gap: float) -> float:
        """Postpone the next try. Return the number of flips in one step that shows this one to be wrong."""
        self.gap_to_try = _GAP_FALL * gap
        return 2 * (self._changes or 0) + 10
