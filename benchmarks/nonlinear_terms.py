"""The nonlinear terms of the benchmark's models, ``s = Mx + q + terms(x)``, with their exact derivatives.

This file needs only numpy, so that the peer, which runs under another interpreter, evaluates the same code.
`places` gives the rows and columns of the entries that `slopes` returns. Entries at one place are added.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Powers:
    """``weights * x**powers``."""

    weights: np.ndarray
    powers: np.ndarray

    def value(self, x):
        return self.weights * x**self.powers

    def places(self):
        return (np.arange(len(self.weights)),) * 2

    def slopes(self, x):
        return self.weights * self.powers * x ** (self.powers - 1)


@dataclass(frozen=True)
class Distances:
    """Squared distances in the rows of their multipliers, and the multipliers' forces on the positions.

    Each entry is one coordinate of one pair: the indices of the two positions, and of the pair's multiplier.
    """

    first: np.ndarray
    second: np.ndarray
    multiplier: np.ndarray

    def value(self, x):
        gap = x[self.first] - x[self.second]
        force = 2 * x[self.multiplier] * gap
        rows = np.concatenate([self.first, self.second, self.multiplier])
        return np.bincount(rows, np.concatenate([-force, force, gap**2]), len(x))

    def places(self):
        a, b, m = self.first, self.second, self.multiplier
        return np.concatenate([a, a, b, b, a, b, m, m]), np.concatenate([a, b, a, b, m, m, a, b])

    def slopes(self, x):
        gap, price = 2 * (x[self.first] - x[self.second]), 2 * x[self.multiplier]
        return np.concatenate([-price, price, price, -price, -gap, gap, gap, -gap])


@dataclass(frozen=True)
class Injections:
    """The active and then the reactive power that each bus injects. x begins with the angles and voltages.

    The fields are the entries of the admittance matrix, the diagonal included.
    """

    bus: np.ndarray
    other: np.ndarray
    admittance: np.ndarray

    def value(self, x):
        buses, (power, here, there) = self.bus.max() + 1, self._per_volt(x)
        power = power * here * there
        return np.bincount(np.append(self.bus, buses + self.bus), np.append(power.real, power.imag), len(x))

    def places(self):
        buses, rows = self.bus.max() + 1, np.tile(self.bus, 4)
        columns = np.concatenate([self.bus, self.other, buses + self.bus, buses + self.other])
        return np.append(rows, buses + rows), np.tile(columns, 2)

    def slopes(self, x):
        power, here, there = self._per_volt(x)
        by_angle = 1j * power * here * there
        slopes = np.concatenate([by_angle, -by_angle, power * there, power * here])
        return np.append(slopes.real, slopes.imag)

    def _per_volt(self, x):
        """Return each entry's complex power at voltages of 1, and the voltages at its two ends."""
        voltages = x[self.bus.max() + 1 :]
        power = self.admittance.conj() * np.exp(1j * (x[self.bus] - x[self.other]))
        return power, voltages[self.bus], voltages[self.other]
