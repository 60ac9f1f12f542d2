"""When the steps of a series are, and the cycles that such steps can show."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.models.adaptive.record import CYCLES

Cycles = tuple[tuple[str, int], ...]

_MOST_HARMONICS = 3
# A cycle is told from a trend only once it has begun to repeat. Spells of weather last a week, and so take longer.
_FEWEST_TURNS = {"yearly": 1.5, "daily": 2.0, "weekly": 8.0}


class Clock(NamedTuple):
    """Rising times, in days if the steps have dates and else in steps."""

    times: Floats
    phases: Floats | None  # (step, cycle): the share of each of `CYCLES` that has passed; None without dates

    def at(self, steps: Integers | slice) -> "Clock":
        return Clock(self.times[steps], None if self.phases is None else self.phases[steps])

    @property
    def spacing(self) -> float:
        """The usual time between two steps."""
        gaps = np.diff(np.unique(self.times))
        return float(np.median(gaps)) if len(gaps) else 1.0

    def ticks(self, step: float | None) -> Floats:
        """The times in units of a step of this many days."""
        if self.phases is None:
            return self.times
        return self.times / (step or self.spacing)

    def possible_cycles(self) -> Cycles:
        """The cycles that these steps are long and dense enough for, each with its number of harmonics."""
        if self.phases is None:
            return ()
        found = []
        for name, length in CYCLES.items():
            harmonics = min(_MOST_HARMONICS, int(0.51 * length / self.spacing))
            if harmonics and np.ptp(self.times) >= _FEWEST_TURNS[name] * length:
                found.append((name, harmonics))
        return tuple(found)

    def terms(self, cycles: Cycles) -> Floats:
        """The columns (step, term) of a mean with these cycles. Each has a mean square of about 1."""
        columns = [np.ones(len(self.times))]
        for name, harmonics in cycles:
            assert self.phases is not None, "cycles need dates"
            angles = 2 * np.pi * self.phases[:, list(CYCLES).index(name)]
            for harmonic in range(1, harmonics + 1):
                columns += [np.sqrt(2) * np.cos(harmonic * angles), np.sqrt(2) * np.sin(harmonic * angles)]
        return np.column_stack(columns)
