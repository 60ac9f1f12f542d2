"""What an adaptive model has learnt from a series: of all places together, and of each one."""

import base64
import dataclasses
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Array, Floats, Integers
from xgeostat.models.storage import Entry

#: The cycles that a place may have, each with its length in days.
CYCLES = {"yearly": 365.25, "daily": 1.0, "weekly": 7.0}
#: A model holds what it learnt of no more places than this. Of more, it is learnt anew whenever it is needed.
MOST_STORED = 1000

_MOST_BYTES = 2**22
_STORED_TYPES = {
    "points": "<f8",
    "coefficients": "<f4",
    "doubts": "<f4",
    "parents": "<u2",
    "weights": "<f4",
    "variances": "<f4",
}


class AnomalyModel(NamedTuple):
    """The covariance of the departures from each place's own mean, as far as distance explains it."""

    smoothness: float  # of a Matérn structure of sill 1: 0.5 or 1.5
    scale: float
    nugget: float
    shared: float  # the variance of what all places of a step have in common


@dataclass(frozen=True, eq=False)
class LearntPlaces:
    """The mean, cycles and covariance of some places, on the scale of the transform.

    The covariance is held as regressions: each place's anomaly on those of a few earlier places, its parents.
    """

    points: Floats  # (place, 3)
    coefficients: Floats  # (place, term): the mean, and then a cosine and a sine for each harmonic
    doubts: Floats  # how much the error of those adds to a variance, as a share of it
    parents: Integers  # (place, parent)
    weights: Floats  # (place, parent); 0 where there are too few earlier places
    variances: Floats  # that the regressions leave

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LearntPlaces) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def __hash__(self) -> int:
        return hash(self.coefficients.tobytes())

    def __repr__(self) -> str:
        return f"<{len(self)} places>"

    def to_entry(self) -> Entry:
        """The arrays as text. All but the points are rounded to single precision."""
        packed = {name: _pack(getattr(self, name), kind) for name, kind in _STORED_TYPES.items()}
        return {"count": len(self), **packed}

    @classmethod
    def from_entry(cls, entry: Entry) -> "LearntPlaces":
        count = entry["count"]
        if count not in range(1, MOST_STORED + 1):
            raise ValueError(f"its record has {count!r} places")
        arrays = {name: _unpack(entry[name], kind) for name, kind in _STORED_TYPES.items()}
        parents = arrays["parents"].astype(np.int64).reshape(count, -1)
        if (parents >= count).any() or (arrays["variances"] <= 0).any() or (arrays["doubts"] < 0).any():
            raise ValueError("its record holds no valid covariance")
        return cls(
            arrays["points"].reshape(count, 3),
            arrays["coefficients"].reshape(count, -1),
            arrays["doubts"].reshape(count),
            parents,
            arrays["weights"].reshape(parents.shape),
            arrays["variances"].reshape(count),
        )


@dataclass(frozen=True)
class SeriesRecord:
    """What validation supported of a series, beyond the spatial model. Each place always has its own mean.

    Attributes
    ----------
    anomalies
        The covariance that the learnt one is drawn towards.
    cycles
        Pairs of a name in `CYCLES` and a number of harmonics.
    learns_covariance
        Whether the covariance between places is learnt from the series.
    persistence
        Pairs of a share of the variance and the number of steps over which it fades by a factor of e.
    step
        The usual number of days between steps, or None if they had no dates.
    local_variance
        Whether variances follow the size of the errors nearby, and not only those of the whole step.
    inflation
        The factor on the variances with which 95% intervals covered 95% of the held-out values.
    variable, units, length_unit
        Of the data that it was learnt from.
    places
        What was learnt of each place. None if there were too many, or several series at each.
    """

    anomalies: AnomalyModel
    cycles: tuple[tuple[str, int], ...] = ()
    learns_covariance: bool = False
    persistence: tuple[tuple[float, float], ...] = ()
    step: float | None = None
    local_variance: bool = False
    inflation: float = 1.0
    variable: str = ""
    units: str | None = None
    length_unit: str | None = None
    places: LearntPlaces | None = None

    def __post_init__(self) -> None:
        shares = [share for share, _ in self.persistence]
        positive = [*self.anomalies, self.inflation, 1 - sum(shares), *np.ravel(self.persistence)]
        if self.step is not None:
            positive.append(self.step)
        if not all(0 < number < np.inf for number in positive):
            raise ValueError("its record holds a number that is out of range")
        if any(name not in CYCLES or harmonics not in range(1, 13) for name, harmonics in self.cycles):
            raise ValueError(f"its record has the cycles {self.cycles}")
        terms = 1 + 2 * sum(harmonics for _, harmonics in self.cycles)
        if self.places is not None and self.places.coefficients.shape[1] != terms:
            raise ValueError("its record has other cycles than its places")

    def __repr__(self) -> str:
        parts = ["own means", *(f"{name} cycles" for name, _ in self.cycles)]
        if self.learns_covariance:
            parts.append("covariance")
        if self.persistence:
            parts.append("persistence")
        where = "learnt when needed" if self.places is None else f"of {len(self.places)} places"
        return f"<{', '.join(parts)}; {where}>"

    def to_entry(self) -> Entry:
        entry = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        entry["anomalies"] = self.anomalies._asdict()
        if self.places is not None:
            entry["places"] = self.places.to_entry()
        return entry

    @classmethod
    def from_entry(cls, entry: Entry) -> "SeriesRecord":
        fields = dict(entry)
        fields["anomalies"] = AnomalyModel(**entry["anomalies"])
        fields["cycles"] = tuple((name, harmonics) for name, harmonics in entry["cycles"])
        fields["persistence"] = tuple((share, steps) for share, steps in entry["persistence"])
        if entry["places"] is not None:
            fields["places"] = LearntPlaces.from_entry(entry["places"])
        return cls(**fields)


def _pack(array: Array, kind: str) -> str:
    return base64.b64encode(zlib.compress(array.astype(kind).tobytes())).decode("ascii")


def _unpack(text: str, kind: str) -> Floats:
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text), _MOST_BYTES)
    except zlib.error as error:
        raise ValueError("its record is damaged") from error
    array = np.frombuffer(raw, kind).astype(float)
    if not np.isfinite(array).all():
        raise ValueError("its record holds numbers that are not finite")
    return array
