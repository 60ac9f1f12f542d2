"""The groups of options that commands share, and the values that they stand for."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import xarray as xr

import xgeostat as xg
from xgeostat.cli.processes import warnings_from_processes
from xgeostat.errors import GeostatError, require_extra
from xgeostat.text import printable

if TYPE_CHECKING:
    from xgeostat.cf.reading.hints import Hints

Command = Callable[..., Any]
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")


def group(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def _listed(context: Any, parameter: Any, text: str | None) -> Any:
    if text is None or text == "auto":
        return text
    try:
        values = [int(part) if part.strip().isdigit() else float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or numbers with commas between them.") from None
    return values if len(values) > 1 else values[0]


def numbers(name: str, metavar: str, text: str, **more: Any) -> Callable[[Command], Command]:
    return click.option(name, metavar=metavar, callback=_listed, help=text, **more)


source = group(
    click.argument("path", metavar="INPUT", type=FILE),
    click.argument("var", required=False),
    click.option("--var", "-v", "var_option", metavar="NAME", help="The variable, if not given as VAR."),
    click.option("--x", help="The column or variable that holds x or the longitude."),
    click.option("--y", help="The column or variable that holds y or the latitude."),
    click.option("--z", help="The variable that holds the height, to work in three dimensions."),
    click.option("--crs", help="What x and y mean, such as EPSG:28992."),
    click.option("--time", help="The column that holds the time."),
    click.option("--no-time", is_flag=True, help="Take all rows as one map."),
    click.option("--station", help="The column that tells the stations apart."),
    click.option("--parameter", help="The column of a long table that says which quantity a row holds."),
    click.option("--time-format", help="How times are written, such as %d/%m/%Y."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal point of a table."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--na-value", "na_values", multiple=True, help="A code for missing values. May be repeated."),
    click.option("--scheduler", metavar="ADDRESS", help="A dask cluster, or threads, processes or synchronous."),
)
drift = group(
    click.option("--transform", metavar="NAME[=POWER]", help="log, sqrt, boxcox, boxcox=0.3 or normal_score."),
    click.option("--trend", type=int, default=0, help="The degree of a polynomial trend."),
    click.option(
        "--covariate",
        "covariates",
        metavar="NAME[=FILE]",
        multiple=True,
        help="A covariate, with the grid that holds it if the target does not. May be repeated.",
    ),
)
target = group(
    click.option("--onto", type=FILE, help="A NetCDF grid, a table of points, or a vector file of polygons."),
    numbers("--resolution", "SIZE[,SIZE]", "Instead of --onto: a grid of this cell size over the data."),
    numbers("--bounds", "W,S,E,N", "The edges of that grid."),
    click.option("--onto-crs", help="The CRS of that grid, or of a target that states none."),
)
mask = click.option("--mask", metavar="NAME", help="A variable of the target that is true where values are wanted.")
model = click.option(
    "--model",
    default="auto",
    show_default=True,
    help="A model's JSON file, or families to fit, such as matern or spherical,exponential.",
)
solve = group(
    model,
    drift,
    click.option(
        "--neighbors",
        default="auto",
        show_default=True,
        metavar="auto|all|COUNT",
        help="How many observations to krige from.",
    ),
    click.option("--radius", type=float, help="The greatest distance to a neighbour: in km, or the data's unit."),
    click.option("--rescale", is_flag=True, help="Give each time step a variance of its own."),
    click.option("--mean", type=float, help="The known mean, for simple kriging."),
    click.option("--error-variance", metavar="NUMBER|NAME", help="The variance of the measurement error."),
)


def output(text: str, *, required: bool = True) -> Callable[[Command], Command]:
    return group(
        click.option("--output", "-o", required=required, type=click.Path(dir_okay=False, path_type=Path), help=text),
        click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
    )


maps = group(
    output("The NetCDF file to write."),
    click.option("--dtype", type=click.Choice(["float32", "float64"]), help="How to store the values."),
)


class Arguments:
    """A command's options. Each is taken out as it is understood, and the rest go to the accessor as they are."""

    def __init__(self, options: dict[str, Any]) -> None:
        from xgeostat.cf.reading.hints import Hints
        from xgeostat.cf.reading.stations import open_any, open_stations
        from xgeostat.cf.writing.atomic import require_replaceable

        self.options = options
        output = options.pop("output")
        self.output = output and output.expanduser()
        self.dtype = options.pop("dtype", None)
        if not options.pop("overwrite") and self.output is not None and self.output.exists():
            raise GeostatError(f"{self.output} exists. Pass --overwrite to replace it, or choose another name.")
        if self.output is not None and not self.output.resolve().parent.is_dir():
            raise GeostatError(f"The folder {self.output.parent} does not exist. Create it, or write somewhere else.")
        if self.output is not None:
            require_replaceable(self.output)
        options["time"] = False if options.pop("no_time") else options["time"]
        hints = Hints(**{entry.name: options.pop(entry.name) for entry in dataclasses.fields(Hints)})
        self.hints = dataclasses.replace(hints, na_values=hints.na_values or None)
        self.parameter = options.pop("parameter")
        path = self.reading(options.pop("path"))
        if self.parameter is None:
            self.data = open_any(path, self.hints)
        else:
            self.data = open_stations(path, self.hints, self.parameter)
        if (z := options.pop("z")) is not None:
            self.data = self.data.geostat.locate(z=z)
        var = options.pop("var_option") or options["var"]
        options["var"] = var.split(",") if var and "," in var and var not in self.data.variables else var
        if "onto" in options:
            options["onto"] = self._target(
                *(options.pop(name) for name in ("onto", "resolution", "bounds", "onto_crs"))
            )
        readers: dict[str, Callable[[Any], Any]] = {
            "model": self._model,
            "covariates": self._covariates,
            "error_variance": _number_or_name,
            "transform": _transform,
            "support": lambda given: given if given == "cell" else self.reading(Path(given)),
        }
        for name, read in readers.items():
            if options.get(name) is not None:
                options[name] = read(options[name])
        if "neighbors" in options:
            options["neighbors"] = _neighbors(options["neighbors"], options.pop("radius"))

    def open(self, path: Path, crs: str | None = None) -> xr.Dataset:
        """A further file. It shares the input's missing values, and its other options if it needs them."""
        from xgeostat.cf.reading.hints import Hints

        path = self.reading(path)
        try:
            return self._open_further(path, Hints(crs=crs, na_values=self.hints.na_values))
        except GeostatError:
            with contextlib.suppress(GeostatError):
                return self._open_further(path, dataclasses.replace(self.hints, crs=crs))
            raise

    def _open_further(self, path: Path, hints: "Hints") -> xr.Dataset:
        """A table that has the column of `--parameter` is split by it too."""
        from xgeostat.cf.reading.stations import open_any, open_stations

        if self.parameter is not None:
            with contextlib.suppress(GeostatError):
                return open_stations(path, hints, self.parameter)
        return open_any(path, hints)

    def reading(self, path: Path) -> Path:
        """The path of an input, once it is clear that the output does not harm it."""
        from xgeostat.cf.provenance import require_no_input, source_files

        if self.output is not None:
            require_no_input(self.output, source_files(path))
        return path

    def _target(self, path: Path | None, resolution: Any, bounds: Any, crs: str | None) -> Any:
        from xgeostat.cf.places.grid_mapping import user_crs
        from xgeostat.cf.places.regions import is_vector_file, read_vector_file

        if (path is None) == (resolution is None) or (path and bounds):
            raise GeostatError(
                "Say where the values are wanted: either --onto FILE, or --resolution with any --bounds."
            )
        if path is None:
            return xg.grid(self.data, resolution=resolution, bounds=bounds, crs=crs)
        if not is_vector_file(path):
            return self.open(path, crs)
        table = read_vector_file(self.reading(path))
        return table if crs is None else table.set_crs(user_crs(crs), allow_override=True)

    def _model(self, text: str) -> Any:
        if text.lstrip().startswith("{"):
            return xg.Model.from_json(text)
        if Path(text).suffix or Path(text).is_file():
            return xg.Model.from_json(self.reading(Path(text)).read_bytes())
        return text.split(",") if "," in text else text

    def _covariates(self, entries: tuple[str, ...]) -> dict[str, Any]:
        pairs = (entry.partition("=") for entry in entries)
        return {name: self.open(Path(path)) if path else None for name, _, path in pairs}

    def write(self, result: xr.Dataset) -> None:
        result.geostat.to_netcdf(self.output, dtype=self.dtype)
        click.echo(f"Wrote {printable(self.output)}", err=True)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _transform(text: str) -> Any:
    name, _, power = text.partition("=")
    return (name, _number_or_name(power)) if power else name


def _neighbors(text: str, radius: float | None) -> Any:
    count = int(text) if text.isdigit() else text
    if radius is None or (not isinstance(count, int) and count not in ("auto", "all")):
        return count
    return xg.Neighborhood(count if isinstance(count, int) else 32 if count == "auto" else None, radius)


@contextlib.contextmanager
def understood(options: dict[str, Any]) -> Iterator[Arguments]:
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
        yield Arguments(options)
