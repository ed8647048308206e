"""Anderson's acceleration of the cycles. On a fixed active set it is like preconditioned GMRES."""

import numpy as np

from kipm_backends.switches import Switch
from sparse_kipm.methods.active_set.sweeps import Single
from sparse_kipm.methods.multigrid.smoother import Correction

_MIXING = Switch("cycle-mixing", "Combine the last few multigrid cycles so that their correction is least.")

#: It combines this many cycles with the last one.
_MEMORY = 4
#: Single precision cannot tell smaller eigenvalues of the normalized Gram matrix from zero.
_RANK_TOLERANCE = 1e-5


class Mixer:
    """Remembers the last cycles of a problem with n variables."""

    def __init__(self, n: int) -> None:
        #: Rings of the changes from cycle to cycle, in the correction and in the corrected point.
        self._correction_changes, self._point_changes = np.empty((2, _MEMORY, n), np.float32)
        self._gram, self._count = np.zeros((_MEMORY, _MEMORY)), 0
        self._last_correction: Single | None = None
        self._step = np.empty(n, np.float32)

    def mix(self, posed: Correction, correction: Single) -> Single:
        """Return the step to take in place of `correction`. It is valid until the next call.

        Variables that the correction takes to a bound stay there, so the active set remains exact.
        """
        weights = self._weights(correction) if self._last_correction is not None and _MIXING.on else None
        step, self._last_correction = self._step, correction
        if weights is None:
            step[:] = correction
            return step
        np.matmul(weights, self._point_changes[: len(weights)], out=step)
        step *= ~posed.reaches_bound(correction)
        return posed.project(np.subtract(correction, step, out=step))

    def _weights(self, correction: Single) -> Single | None:
        """Remember this cycle, and fit its correction by the changes of the last ones, in least squares."""
        assert self._last_correction is not None
        slot, self._count = self._count % _MEMORY, self._count + 1
        changes = self._correction_changes[: self._count]
        np.subtract(correction, self._last_correction, out=changes[slot])
        np.add(changes[slot], self._step, out=self._point_changes[slot])
        gram = self._gram[: len(changes), : len(changes)]
        gram[slot] = gram[:, slot] = changes @ changes[slot]
        norms = np.sqrt(gram.diagonal())
        if not 0 < norms.min() <= norms.max() < np.inf:
            return None
        fit = np.linalg.lstsq(gram / np.outer(norms, norms), changes @ correction / norms, _RANK_TOLERANCE)[0]
        return np.asarray(fit / norms, np.float32)
