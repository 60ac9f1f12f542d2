"""Long tables, in which one column says which quantity a row holds."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import columns, groups, texts
from xgeostat.errors import GeostatError, listing, warn

_ENDING = r"(_?(name|code|id|type))?"
_SURE = rf"(param(et(er|re|ro))?|variable|pollutant|analyte|characteristic|determinand|observed_?property){_ENDING}"
#: These may also sort places or samples into classes.
_POSSIBLE = rf"(element|var|species|component|compound|substance|quantity|measure|metric|indicator|data_?type){_ENDING}"
_VALUE = (
    r"((data|obs|observed|result|sample|measured|result_?measure)_?)?(value|val|result|measurement|reading)"
    r"|conc(entration)?|arithmetic_mean|(mess)?wert|valeur|valor"
)
_UNIT = r"(\w+_)?(units?|uom|einheit)(_?(of_measure(ment)?|name|code))?"
_RESERVED = ("station", "time", "crs", *columns.INTERNAL_NAMES)


def likely_column(cells: pd.DataFrame) -> str | None:
    """The column of a table that is named as if it told quantities apart, beside one that is named as their values."""
    if not columns.called(cells, _VALUE):
        return None
    return next(iter(columns.called(cells, _SURE) + columns.called(cells, _POSSIBLE)), None)


def find_column(rows: xr.Dataset, reports: Integers) -> str | None:
    """The column that names the quantities, if the table settles it. Rows of one place and time share a `report`."""
    names = [str(name) for name in rows.data_vars]
    measurements = [name for name in _numeric(rows) if not rules.is_height(name, {})]
    has_value = bool(_called_value(rows)) or len(measurements) == 1
    with_text = [name for name in names if rows.variables[name].dtype.kind in "OU"]
    for name in sorted(columns.called(names, _SURE), key=lambda name: name not in with_text):
        values = _values(rows, name)
        is_text = name in with_text
        if is_text and has_value and len(set(pd.unique(values)) - {""}) > 1:
            return name
        may_name_quantities = is_text or (bool(_called_value(rows)) and bool((values % 1 == 0).all()))
        if may_name_quantities and groups.explains_repeats(values, reports):
            return name
    if groups.count(reports) == len(reports):
        return None
    units = columns.called(with_text, _UNIT)
    others = [name for name in with_text if name not in units]
    separating = [name for name in others if groups.explains_repeats(_values(rows, name), reports)]
    possible = columns.called(separating, _POSSIBLE)
    if has_value and possible:
        return possible[0]
    # Whatever a column is called, it names quantities if the unit changes with it.
    if units and len(pd.unique(_values(rows, units[0]))) > 1:
        for name in separating:
            kinds = groups.numbered(_values(rows, name))
            if 2 * groups.count(kinds) <= len(kinds) and not groups.tells_apart(_values(rows, units[0]), kinds):
                return name
    return None


def warn_of_mixed_units(rows: xr.Dataset) -> None:
    values = _called_value(rows)
    for name in columns.called(rows.data_vars, _UNIT)[:1]:
        units = [unit for unit in pd.unique(_values(rows, name)) if isinstance(unit, str) and unit]
        if len(units) > 1 and values:
            warn(
                f"{values[0]!r} mixes the units {listing(units[:5])}. Convert them to one, or pass parameter= with "
                f"the column that tells the quantities apart, such as parameter={name!r}."
            )


def _values(rows: xr.Dataset, name: Hashable) -> texts.Values:
    return texts.values_of(rows.variables[name])


def _text(rows: xr.Dataset, name: Hashable) -> pd.Categorical:
    return texts.as_text(pd.Series(_values(rows, name))).array


def _numeric(rows: xr.Dataset) -> list[str]:
    return [str(name) for name in rows.data_vars if rows.variables[name].dtype.kind in "iuf"]


def _called_value(rows: xr.Dataset) -> list[str]:
    return columns.called(rows.data_vars, _VALUE)


def widened(rows: xr.Dataset, column: str, reports: Integers, sites: Integers) -> tuple[xr.Dataset, list[Hashable]]:
    """One row for each report and one variable for each quantity, and the names of these variables."""
    labels = _text(rows, column)
    is_labeled = labels != ""
    if not is_labeled.any():
        raise GeostatError(f"{column!r} is empty, so it names no quantity. Pass another column as parameter=.")
    if not is_labeled.all():
        warn(f"{(~is_labeled).sum()} rows name no quantity in {column!r}, and are left out.")
        rows = rows.isel(_row=is_labeled)
        labels = labels[is_labeled]
        reports = reports[is_labeled]
        sites = groups.numbered(sites[is_labeled])
    rows = rows.drop_vars([column])
    unit_column = next(iter(columns.called(rows.data_vars, _UNIT)), None)
    units: dict[str, str] = {}
    if unit_column is not None:
        labels, units = _one_unit_each(labels, _text(rows, unit_column))
        rows = rows.drop_vars([unit_column])
    kinds = groups.numbered(labels)
    quantities = texts.distinct(labels).tolist()

    merged = _merged(reports, kinds)
    values = _value_columns(rows, column, sites)
    own = [name for name in rows.data_vars if name in values or groups.tells_apart(_values(rows, name), merged)]
    sizes.require_columns(len(quantities) * len(own), f"With one variable for each entry of {column!r}, the table")
    sizes.require_room(
        groups.count(merged) * len(quantities) * sum(texts.item_size(rows.variables[name]) for name in own),
        len(kinds) * sum(map(texts.item_size, rows.variables.values())),
        f"One variable for each of the {len(quantities)} entries of {column!r}",
        "Select the rows of the quantities that you need first.",
    )

    out = rows.drop_vars(own).isel(_row=groups.first_rows(merged))
    taken = {*out.variables, *_RESERVED}
    variables: dict[Hashable, xr.Variable] = {}
    measured: list[Hashable] = []
    by_kind = np.argsort(kinds.astype(np.uint16), kind="stable")
    for quantity, members in zip(quantities, np.split(by_kind, np.cumsum(np.bincount(kinds))[:-1]), strict=True):
        for name in own:
            label = quantity if [name] == values else f"{quantity}_{name}"
            label = label.replace("/", "_")  # NetCDF and Zarr take it for a path
            while label in taken:
                label += "_value"
            taken.add(label)
            variables[label] = _scattered(rows.variables[name][members], merged[members], out.sizes["_row"])
            if name in values:
                measured.append(label)
                if quantity in units:
                    variables[label].attrs["units"] = units[quantity]
    return out.assign(variables), measured


def _merged(reports: Integers, kinds: Integers) -> Integers:
    """The new row of each row. A quantity that is reported twice keeps both rows, to be treated as any repeat is."""
    readings = groups.numbered(reports, kinds)
    if groups.count(readings) == len(readings):
        return groups.numbered(reports)
    repeat = pd.Series(readings).groupby(readings).cumcount().to_numpy()
    return groups.numbered(reports, repeat)


def _value_columns(rows: xr.Dataset, column: str, sites: Integers) -> list[str]:
    """The columns that hold what was measured."""
    numeric = [name for name in _numeric(rows) if not rules.is_label(name)]
    named = _called_value(rows)
    varying = [name for name in numeric if groups.tells_apart(_values(rows, name), sites)]
    found = [name for name in named if name in numeric][:1] or named[:1] or varying or numeric
    if not found:
        raise GeostatError(f"No column holds numbers for the quantities in {column!r}. Check the table.")
    return found


def _one_unit_each(labels: pd.Categorical, units: pd.Categorical) -> tuple[pd.Categorical, dict[str, str]]:
    """The labels, with the unit added to those that have several, and the unit of each that has one."""
    pairs = groups.numbered(labels, units)
    first = groups.first_rows(pairs)
    names = np.array(labels[first], object)
    stated = texts.series(units[first])
    # The micro sign has three spellings.
    spelled = stated.str.normalize("NFKC").str.replace("μ", "u").str.replace("^", "")
    is_mixed = (spelled.where(stated != "").groupby(names).transform("nunique") > 1).to_numpy()
    if is_mixed.any():
        endings = spelled.where(stated != "", "no unit").str.replace(r"[\s/]+", "_", regex=True).to_numpy(object)
        split = names[is_mixed] + "_" + endings[is_mixed]
        warn(
            f"{listing(pd.unique(names[is_mixed])[:5])} come in several units, which are not converted. Each is a "
            f"variable of its own: {listing(pd.unique(split)[:10])}."
        )
        names[is_mixed] = split
    unit_of: dict[str, str] = {}
    for name, unit in zip(names, stated, strict=True):
        if unit:
            unit_of.setdefault(name, unit)
    return texts.coded(pairs, names), unit_of


def _scattered(entry: xr.Variable, at: Integers, size: int) -> xr.Variable:
    """A variable of `size` rows, with these values in the rows `at` and gaps in the rest."""
    if entry.dtype.kind in "OU":
        own_codes, entries = texts.codes_and_entries(texts.values_of(entry))
        codes = np.full(size, -1)
        codes[at] = own_codes
        return xr.Variable("_row", texts.coded(codes, map(str, entries)), dict(entry.attrs))
    if entry.dtype.kind in "mM":
        data = np.full(size, "NaT", entry.dtype)
    else:
        data = np.full(size, np.nan)
    data[at] = entry.values
    return xr.Variable("_row", data, dict(entry.attrs))
