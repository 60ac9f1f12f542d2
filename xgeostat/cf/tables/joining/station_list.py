"""A list of stations with their positions and fixed attributes, and how values find their station in it."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.reading.hints import Hints, placed
from xgeostat.cf.tables import columns, groups, texts
from xgeostat.cf.tables.layout import spelled_ids
from xgeostat.cf.tables.rows import Rows
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, warn

_SHOWN = 5


def _loosely(entry: str) -> str:
    """An id without what programs add or drop: leading zeros, a decimal point, spaces and case."""
    whole = re.fullmatch(r"0*([0-9]+?)(\.0+)?", entry.strip())
    return whole[1] if whole else " ".join(entry.casefold().split())


class Ids:
    """One column of a station list, for looking up ids."""

    def __init__(self, name: str, values: texts.Values) -> None:
        self.name = name
        self.entries = texts.series(spelled_ids(values))
        self._exact: dict[str, int] = {}
        self._loose: dict[str, list[str]] = {}
        for row, entry in enumerate(self.entries):
            if entry and entry not in self._exact:
                self._exact[entry] = row
                self._loose.setdefault(_loosely(entry), []).append(entry)

    @property
    def are_unique(self) -> bool:
        return len(self._exact) == len(self.entries)

    def __contains__(self, entry: str) -> bool:
        return _loosely(entry) in self._loose

    def rows(self, wanted: Iterable[str]) -> Integers:
        """The first row of each id in the list, or −1."""
        return np.array([self._row(entry) for entry in wanted], np.int64)

    def _row(self, entry: str) -> int:
        if entry in self._exact:
            return self._exact[entry]
        alike = self._loose.get(_loosely(entry), [])
        if len(alike) > 1:
            raise GeostatError(
                f"The id {entry!r} may be {' or '.join(map(repr, alike[:_SHOWN]))} of the station list. Write the ids "
                "alike in both tables."
            )
        return self._exact[alike[0]] if alike else -1


class Match(NamedTuple):
    """The column of the list that some ids are found in, and how many are."""

    ids: Ids
    found: int


class StationList:
    def __init__(self, rows: Rows, hints: Hints) -> None:
        self.rows = rows
        self.hints = hints
        self._ids: dict[str, Ids] = {}

    def ids(self, name: str) -> Ids:
        if name not in self._ids:
            self._ids[name] = Ids(name, texts.values_of(self.rows.data.variables[name]))
        return self._ids[name]

    def namesake(self, name: Hashable) -> str | None:
        """The column of the list that is called as this one is, apart from case and marks."""
        return next((str(own) for own in self.rows.data.data_vars if columns.plain(own) == columns.plain(name)), None)

    def match(self, entries: list[str], name: str | None = None) -> Match | None:
        """The column of the list in which most of these ids are found. `name` is that of their own column."""
        namesake = self.namesake(name) if name else None
        if self.hints.station is not None:
            candidates = [self.hints.station]
        elif namesake is not None:
            candidates = [namesake]
        else:
            names = [str(own) for own in self.rows.data.data_vars]
            with_text = [own for own in names if texts.is_coded(self.rows.data.variables[own])]
            unique = [own for own in with_text if self.ids(own).are_unique]
            candidates = list(dict.fromkeys(columns.station_columns(names) + unique)) or names[:1]
        matches = [Match(self.ids(own), sum(entry in self.ids(own) for entry in entries)) for own in candidates]
        most = max((match.found for match in matches), default=0)
        if not most:
            return None
        best, *rivals = (match for match in matches if match.found == most)
        for rival in rivals:
            if (rival.ids.rows(entries) != best.ids.rows(entries)).any():
                raise GeostatError(
                    f"The ids fit both {best.ids.name!r} and {rival.ids.name!r} of {self.rows.source}. Choose one, as "
                    f"in station={best.ids.name!r}."
                )
        return best

    def examples(self) -> str:
        """Some of the list's ids, for a message."""
        name = self.rows.station or next(iter(self.rows.data.data_vars), None)
        if name is None:
            return "no ids"
        return f"{listing(self.ids(str(name)).entries[:3])} in {name!r}"


@dataclass(frozen=True, eq=False)
class Joined:
    """Rows with the positions and the ids of a station list, and the list's other columns along its used rows."""

    rows: Rows
    attributes: xr.Dataset
    labels: pd.Index

    def with_attributes(self, dataset: xr.Dataset) -> xr.Dataset:
        """The laid-out stations with the list's other columns. A name that is taken gets the ending _station."""
        at = self.labels.get_indexer(dataset["station"].values)
        added = {}
        for name, entry in self.attributes.data_vars.variables.items():
            values = texts.values_of(entry)[at]
            if texts.is_coded(values):
                values = texts.as_array(values)
            variable = xr.Variable("station", values, entry.attrs)
            if name in dataset.variables and variable.equals(dataset.variables[name]):
                continue
            if name in dataset.variables or name in dataset.dims:
                name = columns.free_name(f"{name}_station", [*dataset.variables, *self.attributes.variables])
            added[name] = variable
        return dataset.assign(added)


def join(values: Rows, stations: StationList, ids: Ids) -> Joined:
    """Give each row the position of its station. Rows whose id finds none are left out, with a warning."""
    assert values.station is not None
    own = spelled_ids(texts.values_of(values.data.variables[values.station]))
    entries = texts.distinct(own)
    listed = _located(stations, ids)
    found = np.where(ids.rows(entries) < 0, -1, listed[ids.rows(entries)])
    _report_unplaced(own, entries[found < 0], len(entries), stations)

    used, numbers = np.unique(found[found >= 0], return_inverse=True)
    number_by_code = np.full(len(own.categories), -1)
    number_by_code[own.categories.get_indexer(entries[found >= 0])] = numbers
    owners = number_by_code[own.codes]
    if (found < 0).any():
        is_kept = owners >= 0
        times = None if values.times is None else values.times[is_kept]
        values = replace(values, data=values.data.isel(_row=is_kept), times=times)
        owners = owners[is_kept]
    _require_one_position(stations, ids, used)

    places = placed(as_dataset(stations.rows.data.isel(_row=used)), stations.hints)
    labels = ids.entries[used]
    coordinates = places.coords.to_dataset().isel(_row=owners)
    data = values.data.drop_vars(list(coordinates.variables), errors="ignore").assign_coords(coordinates.variables)
    data[values.station] = xr.Variable("_row", texts.coded(owners, labels))
    attributes = places.drop_vars([*places.coords, ids.name])
    return Joined(replace(values, data=data, names=stations.rows.names), attributes, pd.Index(labels, dtype=object))


def _positions(stations: StationList) -> pd.DataFrame:
    return pd.DataFrame({name: stations.rows.data[name].values for name in stations.rows.names})


def _located(stations: StationList, ids: Ids) -> Integers:
    """For each row of the list, the first row of the same id that has a position, or −1."""
    owners = groups.numbered(ids.entries)
    located = np.flatnonzero(_positions(stations).notna().all(axis=1))
    first = groups.first_rows(owners[located], groups.count(owners))
    return np.append(located, -1)[first][owners]


def _require_one_position(stations: StationList, ids: Ids, used: Integers) -> None:
    positions = _positions(stations)[ids.entries.isin(ids.entries[used])].dropna()
    owners = ids.entries[positions.index]
    moved = owners[groups.differs_from_first(groups.numbered(*positions.to_numpy().T), groups.numbered(owners))]
    if len(moved):
        raise GeostatError(
            f"{stations.rows.source} has several positions for {listing(map(repr, moved.unique()[:_SHOWN]))} in "
            f"{ids.name!r}. Keep one row for each station, or name another column as station=."
        )


def _report_unplaced(own: pd.Categorical, unplaced: pd.Series, total: int, stations: StationList) -> None:
    if unplaced.empty:
        return
    examples = listing(map(repr, unplaced[:_SHOWN]))
    if len(unplaced) == total:
        raise GeostatError(f"None of the ids, such as {examples}, has a position in {stations.rows.source}. Add them.")
    warn(
        f"{len(unplaced)} of the {total} ids find no position in {stations.rows.source}, such as {examples}. Their "
        f"{own.isin(unplaced).sum()} rows are left out."
    )
