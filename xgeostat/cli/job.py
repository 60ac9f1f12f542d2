"""Turning a command's options into the data and the arguments of a method."""

from __future__ import annotations  # so that naming a model does not load the kernels

import contextlib
import dataclasses
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

import xgeostat as xg
from xgeostat.cli.files import Inputs, split_variable
from xgeostat.cli.output import Output
from xgeostat.cli.processes import warnings_from_processes
from xgeostat.errors import GeostatError, require_extra

#: Options by name, as click gives them and as the methods take them.
Options: TypeAlias = dict[str, Any]

#: The options that only `fit_model` takes.
KIND_OF_MODEL = ("by", "varying", "deformation")

_LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")
_NEIGHBORS_IN_A_RADIUS = 32


class Job:
    """A command's data and output. Each option is taken out as it is understood, and `options` has the rest."""

    def __init__(self, options: Options, scratch: Path) -> None:
        self.options = options
        self.output = self._output()
        self.inputs = self._inputs(scratch)
        self._read_data()
        if "varying" in options:
            options["varying"] = _varying(options["varying"]) or None
            options["deformation"] = options["deformation"] and options["deformation"].split(",")
        if options.pop("rescale_local", False):
            options["rescale"] = "local"
        if options.get("weights") is not None:
            options["weights"] = self._weights(options["weights"])
        if options.get("model") is not None:
            options["model"] = self._model(options["model"])
        if "onto" in options:
            options["onto"] = self._target()
        readers: dict[str, Callable[[Any], object]] = {
            "covariates": self._covariates,
            "error_variance": _number_or_name,
            "transform": _transform,
            "support": self._support,
            "points": self.inputs.further,
        }
        for name, read in readers.items():
            if options.get(name) is not None:
                options[name] = read(options[name])
        if "neighbors" in options:
            options["neighbors"] = _neighbors(options["neighbors"], options.pop("radius"))

    def fit_if_asked(self) -> None:
        """Fit the model now, if the options ask for a kind that a kriging method does not fit by itself."""
        options = self.options
        kind = {name: options.pop(name) for name in KIND_OF_MODEL}
        if all(value is None for value in kind.values()):
            return
        if isinstance(options["model"], xg.Model):
            raise GeostatError(
                "--by, --varying and --deformation fit a model, and --model gives one that is ready. "
                "Leave them out, or name families in --model."
            )
        covariates = dict(options["covariates"])
        for name, grid in covariates.items():
            if grid is None and name not in self.data.variables and isinstance(options.get("onto"), xr.Dataset):
                covariates[name] = options["onto"]
        shared = {name: options[name] for name in ("var", "model", "trend", "transform", "mean", "error_variance")}
        options["model"] = self.data.geostat.fit_model(covariates=covariates, **shared, **kind)

    def write(self, result: xr.Dataset) -> None:
        """Write the result, if an output was given."""
        if self.output is not None:
            self.output.write(result)

    def _output(self) -> Output | None:
        name = self.options.pop("output")
        overwrite = self.options.pop("overwrite")
        dtype = self.options.pop("dtype", None)
        if name is None:
            return None
        return Output(name, overwrite, dtype)

    def _inputs(self, scratch: Path) -> Inputs:
        from xgeostat.cf.reading.hints import Hints

        if self.options.pop("no_time"):
            self.options["time"] = False
        self.options["na_values"] = self.options["na_values"] or None
        hints = Hints(**{entry.name: self.options.pop(entry.name) for entry in dataclasses.fields(Hints)})
        return Inputs(hints, self.options.pop("parameter"), self.output, scratch)

    def _read_data(self) -> None:
        # click gives the last argument to VAR, even if it is the only one.
        words = [word for word in (*self.options.pop("path"), self.options["var"]) if word is not None]
        if not words:
            raise GeostatError("INPUT is missing. Name the file with the data.")
        files, var = split_variable(words)
        var = self.options.pop("var_option") or var
        names = var.split(",") if var else []
        self.data = self.inputs.data(files, self.options.pop("stations"), names)
        z = self.options.pop("z")
        if z is not None:
            self.data = self.data.geostat.locate(z=z)
        are_several = len(names) > 1 and var not in self.data.variables
        self.options["var"] = names if are_several else var

    def _target(self) -> object:
        onto = self.options.pop("onto")
        resolution = self.options.pop("resolution")
        bounds = self.options.pop("bounds")
        crs = self.options.pop("onto_crs")
        is_one_way = (onto is None) != (resolution is None)
        if not is_one_way or (onto and bounds):
            raise GeostatError(
                "Say where the values are wanted: either --onto FILE, or --resolution with any --bounds."
            )
        if onto is None:
            return xg.grid(self.data, resolution=resolution, bounds=bounds, crs=crs)
        wanted = [entry for entry in self.options.get("covariates", ()) if "=" not in entry]
        sources = [*(self.options.get("varying") or {}).values(), self.options.get("deformation") or []]
        sources.append(_variables_of(self.options.get("model")))
        wanted += [name for name in dict.fromkeys(itertools.chain(*sources)) if name not in ("space", *wanted)]
        if self.options.get("mask") is not None:
            wanted.append(self.options["mask"])
        weights = self.options.get("weights")
        if isinstance(weights, str) and weights not in self.data.variables:
            wanted.append(weights)
        return self.inputs.target(onto, wanted, crs)

    def _model(self, text: str) -> xg.Model | str | list[str]:
        if text.lstrip().startswith("{"):
            return xg.Model.from_json(text)
        if Path(text).suffix or Path(text).is_file():
            return xg.Model.from_json(self.inputs.find_one(text).read_bytes())
        if "," in text:
            return text.split(",")
        return text

    def _covariates(self, entries: tuple[str, ...]) -> dict[str, xr.Dataset | None]:
        covariates = {}
        for entry in entries:
            name, _, file = entry.partition("=")
            covariates[name] = self.inputs.further(file, [name]) if file else None
        return covariates

    def _weights(self, text: str) -> xr.Dataset | str:
        """The grid of FILE or NAME=FILE, or else the name of a variable."""
        from xgeostat.cf.variables import with_only

        if text in self.data.variables:
            return text
        name, _, file = text.partition("=")
        if file and not Path(text).exists():
            return with_only(self.inputs.further(file, [name]), name)
        if Path(text).suffix or Path(text).is_file():
            return self.inputs.further(text)
        return text

    def _support(self, text: str) -> Path | str:
        if text == "cell":
            return text
        return self.inputs.find_one(text)


def count_or_word(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _variables_of(model: object) -> list[str]:
    """The names of the variables that a model depends on."""
    if model is None:  # which spares loading the kernels
        return []
    from xgeostat.models import internal
    from xgeostat.models.grouped import members

    carried = [name for one in members(model) if isinstance(one, xg.Adaptive) for name in one.covariates]
    return carried + [source.name for source in internal.sources(model)]


def _varying(entries: tuple[str, ...]) -> dict[str, list[str]]:
    varying: dict[str, list[str]] = {}
    for entry in entries:
        what, _, names = entry.partition("=")
        if not names:
            raise GeostatError("--varying takes what varies and with what, such as sd=space or scale=elevation.")
        varying.setdefault(what, []).extend(names.split(","))
    return varying


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _transform(text: str) -> str | tuple[str, float | str]:
    name, _, power = text.partition("=")
    if power:
        return name, _number_or_name(power)
    return name


def _neighbors(text: str, radius: float | None) -> xg.Neighborhood | int | str:
    """The argument `neighbors`, from --neighbors and --radius."""
    if radius is None:
        return count_or_word(text)
    if text.isdigit():
        return xg.Neighborhood(int(text), radius)
    if text == "auto":
        return xg.Neighborhood(_NEIGHBORS_IN_A_RADIUS, radius)
    if text == "all":
        return xg.Neighborhood(None, radius)
    return text


@contextlib.contextmanager
def understood(options: Options) -> Iterator[Job]:
    """Read the inputs, and compute on the scheduler that was asked for."""
    import dask

    address = options.pop("scheduler")
    with contextlib.ExitStack() as stack:
        if address in _LOCAL_SCHEDULERS:
            stack.enter_context(dask.config.set(scheduler=address))
        elif address is not None:
            try:
                stack.enter_context(require_extra("distributed", "--scheduler").Client(address, timeout=10))
            except (OSError, ValueError) as error:
                raise GeostatError(
                    f"No dask scheduler answers at {address}. Check the address, and that it runs."
                ) from error
        if dask.config.get("scheduler", None) == "processes":
            stack.enter_context(warnings_from_processes())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="xgeostat", ignore_cleanup_errors=True))
        yield Job(options, Path(scratch))
