"""The analysis and the factors that outlive a solve."""

import numpy as np

from sparse_kipm.inputs.arrays import Indices, Mask
from sparse_kipm.newton.condensation import Condensation, condense
from sparse_kipm.newton.faces import FaceSystem
from sparse_kipm.newton.system import NewtonSystem, Settings
from sparse_kipm.newton.traits import Traits


class Workspace:
    """Holds the systems of one matrix at a time. New values for the same variables keep the analysis."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._faces: FaceSystem | None = None
        self._condensed: Condensation | None = None
        self._variables = np.zeros(0, dtype=bool)

    def systems(self, traits: Traits, variables: Mask) -> FaceSystem:
        """The systems of `traits.M`, which is the part of the user's matrix on `variables`."""
        faces, M = self._faces, traits.M
        if faces is None or not np.array_equal(variables, self._variables):
            self.release()
            faces = FaceSystem(NewtonSystem(M, self.settings, traits=traits))
        elif faces.whole.M is not M:
            faces.whole.replace(M, traits)
            faces.refresh()
            self._drop_condensation()
        self._faces, self._variables = faces, variables
        return faces

    def condensation(self, kept: Indices) -> Condensation | None:
        """Return the condensation onto `kept` of the matrix for which `systems` was last called."""
        if self._faces is not None and not (self._condensed and np.array_equal(self._condensed.kept, kept)):
            self._drop_condensation()
            self._condensed = condense(self._faces.whole, kept)
        return self._condensed

    def resume(self, faces: FaceSystem, traits: Traits, variables: Mask) -> None:
        """Go back to systems that `systems` gave before, and to their matrix."""
        if faces is not self._faces:
            self.release()
            self._faces, self._variables = faces, variables
        self.systems(traits, variables)

    def release(self) -> None:
        if self._faces is not None:
            self._faces.drop_envelope()
            self._faces.whole.release()
        self._faces = None
        self._drop_condensation()

    def _drop_condensation(self) -> None:
        if self._condensed is not None:
            self._condensed.release()
        self._condensed = None
