"""What share of a result is flagged or missing, counted chunk by chunk."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgeostat._types import Array
from xgeostat.cf import rules
from xgeostat.cf.results.records import OPTIONS
from xgeostat.errors import listing, warn

#: How many values there are under each flag's meaning, or how many are "missing".
Counts = Mapping[str, int]

_MISSING = "missing"
_STATUS = "_status"


@dataclass(frozen=True)
class Tally:
    """Counts the flags in a chunk of a status variable or, if there are no `flags`, the missing values in a chunk."""

    flags: tuple[tuple[int, str], ...] = ()

    def __call__(self, values: Array, fill_value: float | None = None) -> Counts:
        values = np.asarray(values)
        if self.flags:
            raised = values[values != 0]
            counts = {meaning: np.count_nonzero(raised == flag) for flag, meaning in self.flags}
        elif fill_value is None or np.isnan(fill_value):
            counts = {_MISSING: np.count_nonzero(np.isnan(values))}
        else:
            counts = {_MISSING: np.count_nonzero(values == fill_value)}
        return {reason: int(count) for reason, count in counts.items() if count}


class Summary:
    """The counts for a dataset's main and status variables. Those of lazy ones are added as their chunks pass."""

    def __init__(self, dataset: xr.Dataset) -> None:
        flags = {str(name): _flags(entry) for name, entry in dataset.items() if str(name).endswith(_STATUS)}
        self._statuses = [name for name in flags if flags[name]]
        self._main = [name for name in _main_variables(dataset) if name not in self._statuses]
        self._results = [name for name in self._main if OPTIONS in dataset[name].attrs]
        self.tallies = {name: Tally(flags.get(name, ())) for name in self._statuses + self._main}
        self.counts: dict[str, Counter[str]] = {name: Counter() for name in self.tallies}
        self._sizes = {name: dataset[name].size for name in self.tallies}
        self._owners = {name: _owner(dataset, name) for name in self._statuses}
        for name, tally in self.tallies.items():
            if dataset[name].chunks is None:
                self.add(name, tally(dataset[name].values))

    def add(self, name: str, counts: Counts) -> None:
        if name in self.counts:
            self.counts[name].update(counts)

    def line(self) -> str:
        """The summary in words, such as "12.5% of rain is flagged (10% masked, 2.5% too_few_neighbors)"."""
        parts = [self._flagged(name) for name in self._statuses]
        for name in self._main:
            missing = self.counts[name][_MISSING]
            flagged = sum(self.counts[status].total() for status, owner in self._owners.items() if owner == name)
            if missing > flagged:
                parts.append(f"{_percent(missing, self._sizes[name])} of {name} is missing")
        return "; ".join(parts) or "nothing is flagged or missing"

    def warn_if_empty(self, file: str) -> None:
        empty = [name for name in self._main if 0 < self._sizes[name] == self.counts[name][_MISSING]]
        if empty != self._main:
            empty = [name for name in empty if name in self._results]
        if not empty:
            return
        reasons = [reason for status, owner in self._owners.items() if owner in empty for reason in self.counts[status]]
        flagged = f", flagged as {listing(dict.fromkeys(reasons))}" if reasons else ""
        warn(
            f"All of {listing(empty)} in {file} is NaN{flagged}. Check that the data have values and lie where the "
            "target does, and any mask, radius or covariate."
        )

    def _flagged(self, status: str) -> str:
        counts = self.counts[status]
        size = self._sizes[status]
        share = f"{_percent(counts.total(), size)} of {self._owners[status]} is flagged"
        if not counts:
            return share
        commonest_first = sorted(counts, key=lambda reason: (-counts[reason], reason))
        return f"{share} ({listing(f'{_percent(counts[reason], size)} {reason}' for reason in commonest_first)})"


def _flags(status: xr.DataArray) -> tuple[tuple[int, str], ...]:
    """The flags that are not "ok", if this is a status variable as results have them."""
    values = np.atleast_1d(status.attrs.get("flag_values", []))
    meanings = str(status.attrs.get("flag_meanings", "")).split()
    if meanings[:1] != ["ok"] or len(values) != len(meanings) or values.dtype.kind not in "iuf":
        return ()
    return tuple((int(value), meaning) for value, meaning in zip(values[1:], meanings[1:], strict=True))


def _ancillary(entry: xr.DataArray) -> list[str]:
    return (rules.link(entry, "ancillary_variables") or "").split()


def _owner(dataset: xr.Dataset, status: str) -> str:
    owners = (str(name) for name, entry in dataset.items() if status in _ancillary(entry))
    return next(owners, status.removesuffix(_STATUS))


def _main_variables(dataset: xr.Dataset) -> list[str]:
    """The floating-point variables that do not just describe another."""
    describing = {name for entry in dataset.values() for name in _ancillary(entry)} | rules.bounds_names(dataset)
    return [str(name) for name, entry in dataset.items() if entry.dtype.kind == "f" and name not in describing]


def _percent(count: int, size: int) -> str:
    """Rounded, but never to none or all."""
    share = round(100 * count / max(size, 1), 1)
    if count and share == 0:
        return "under 0.1%"
    if count < size and share == 100:
        return "over 99.9%"
    return f"{share:g}%"
