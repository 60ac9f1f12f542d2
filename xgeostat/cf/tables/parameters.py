"""Long tables, in which one column says which quantity a row holds."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import columns, groups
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


def find_column(rows: xr.Dataset, reports: Integers) -> str | None:
    """The column that names the quantities, if the table settles it. Rows of one place and time share a `report`."""
    names = [str(name) for name in rows.data_vars]
    measurements = [name for name in _numeric(rows) if not rules.is_height(name, {})]
    has_value = bool(_called_value(rows)) or len(measurements) == 1
    texts = [name for name in names if rows.variables[name].dtype.kind in "OU"]
    for name in sorted(columns.called(names, _SURE), key=lambda name: name not in texts):
        values = rows[name].values
        if name in texts and has_value and len(set(pd.unique(values)) - {""}) > 1:
            return name
        is_code = name in texts or bool((values % 1 == 0).all())
        if is_code and (_called_value(rows) or name in texts) and groups.explains_repeats(values, reports):
            return name
    if groups.count(reports) == len(reports):
        return None
    units = columns.called(texts, _UNIT)
    separating = [name for name in texts if name not in units and groups.explains_repeats(rows[name].values, reports)]
    if has_value:
        for name in columns.called(separating, _POSSIBLE):
            return name
    # Whatever a column is called, it names quantities if the unit changes with it.
    if units and len(pd.unique(rows[units[0]].values)) > 1:
        for name in separating:
            kinds = groups.numbered(rows[name].values)
            if 2 * groups.count(kinds) <= len(kinds) and not groups.tells_apart(rows[units[0]].values, kinds):
                return name
    return None


def warn_of_mixed_units(rows: xr.Dataset) -> None:
    for name in columns.called(rows.data_vars, _UNIT)[:1]:
        units = [unit for unit in pd.unique(rows[name].values) if isinstance(unit, str) and unit]
        if len(units) > 1 and (values := _called_value(rows)):
            warn(
                f"{values[0]!r} mixes the units {listing(units[:5])}. Convert them to one, or pass parameter= with "
                f"the column that tells the quantities apart, such as parameter={name!r}."
            )


def _numeric(rows: xr.Dataset) -> list[str]:
    return [str(name) for name in rows.data_vars if rows.variables[name].dtype.kind in "iuf"]


def _called_value(rows: xr.Dataset) -> list[str]:
    return columns.called(rows.data_vars, _VALUE)


def widened(rows: xr.Dataset, column: str, reports: Integers, sites: Integers) -> tuple[xr.Dataset, list[Hashable]]:
    """One row for each report and one variable for each quantity, and the names of these variables."""
    labels = columns.as_text(pd.Series(rows[column].values)).to_numpy(object)
    if not (labeled := labels != "").all():
        if not labeled.any():
            raise GeostatError(f"{column!r} is empty, so it names no quantity. Pass another column as parameter=.")
        warn(f"{(~labeled).sum()} rows name no quantity in {column!r}, and are left out.")
        rows = rows.isel(_row=labeled)
        labels = labels[labeled]
        reports = reports[labeled]
        sites = groups.numbered(sites[labeled])
    rows = rows.drop_vars([column])
    unit_column = next(iter(columns.called(rows.data_vars, _UNIT)), None)
    units: dict[str, str] = {}
    if unit_column is not None:
        labels, units = _one_unit_each(labels, columns.as_text(pd.Series(rows[unit_column].values)))
        rows = rows.drop_vars([unit_column])
    kinds, quantities = pd.factorize(labels)

    # A quantity that is reported twice keeps both rows, to be treated as any repeat is.
    repeat = pd.Series(kinds).groupby([reports, kinds]).cumcount().to_numpy()
    merged = groups.numbered(reports, repeat)
    values = _value_columns(rows, column, sites)
    own = [name for name in rows.data_vars if name in values or groups.tells_apart(rows[name].values, merged)]
    sizes.require_columns(len(quantities) * len(own), f"With one variable for each entry of {column!r}, the table")
    sizes.require_room(
        groups.count(merged) * len(quantities) * sum(max(rows[name].values.itemsize, 8) for name in own),
        rows.nbytes,
        f"One variable for each of the {len(quantities)} entries of {column!r}",
        "Select the rows of the quantities that you need first.",
    )

    out = rows.drop_vars(own).isel(_row=groups.first_rows(merged))
    taken = {*out.variables, *_RESERVED}
    variables: dict[Hashable, xr.Variable] = {}
    measured: list[Hashable] = []
    for kind, members in pd.Series(kinds).groupby(kinds).indices.items():
        quantity = quantities[kind]
        for name in own:
            label = quantity if [name] == values else f"{quantity}_{name}"
            label = label.replace("/", "_")  # NetCDF and Zarr take it for a path
            while label in taken:
                label += "_value"
            taken.add(label)
            variables[label] = _scattered(rows.variables[name][members], merged[members], out.sizes["_row"])
            if name in values:
                measured.append(label)
                variables[label].attrs |= {"units": units[quantity]} if units.get(quantity) else {}
    return out.assign(variables), measured


def _value_columns(rows: xr.Dataset, column: str, sites: Integers) -> list[str]:
    """The columns that hold what was measured."""
    numeric = [name for name in _numeric(rows) if not rules.is_label(name)]
    named = _called_value(rows)
    varying = [name for name in numeric if groups.tells_apart(rows[name].values, sites)]
    found = [name for name in named if name in numeric][:1] or named[:1] or varying or numeric
    if not found:
        raise GeostatError(f"No column holds numbers for the quantities in {column!r}. Check the table.")
    return found


def _one_unit_each(labels: np.ndarray, units: pd.Series) -> tuple[np.ndarray, dict[str, str]]:
    """The labels, with the unit added to those that have several, and the unit of each."""
    # The micro sign has three spellings.
    spelled = units.str.normalize("NFKC").str.replace("μ", "u").str.replace("^", "").where(units != "")
    mixed = (spelled.groupby(labels).transform("nunique") > 1).to_numpy()
    if mixed.any():
        endings = spelled[mixed].fillna("no unit").str.replace(r"[\s/]+", "_", regex=True).to_numpy(object)
        split = labels[mixed] + "_" + endings
        warn(
            f"{listing(pd.unique(labels[mixed])[:5])} come in several units, which are not converted. Each is a "
            f"variable of its own: {listing(pd.unique(split)[:10])}."
        )
        labels = labels.copy()
        labels[mixed] = split
    return labels, units.where(units != "").groupby(labels).first().dropna().to_dict()


def _scattered(entry: xr.Variable, at: Integers, size: int) -> xr.Variable:
    if entry.dtype.kind in "biuf":
        data = np.full(size, np.nan)
    elif entry.dtype.kind in "mM":
        data = np.full(size, "NaT", entry.dtype)
    else:
        data = np.full(size, "", entry.values.dtype)
    data[at] = entry.values
    return xr.Variable("_row", data, dict(entry.attrs))
