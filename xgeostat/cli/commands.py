"""The commands."""

import importlib.util
from pathlib import Path

import click
import xarray as xr

import xgeostat as xg
from xgeostat.cli import options, printing
from xgeostat.cli.job import KIND_OF_MODEL, Options, count_or_word, understood
from xgeostat.cli.messages import OneLineGroup
from xgeostat.cli.options import numbers
from xgeostat.errors import GeostatError
from xgeostat.text import printable_lines


@click.group(cls=OneLineGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(xg.__version__)
def main() -> None:
    """Variograms and kriging, from station files and grids to maps and tables.

    INPUT is one or more tables, or NetCDF, Zarr, GeoTIFF or GRIB files, or a pattern such as 'daily/*.csv'. VAR may be
    left out if there is only one variable. Several with commas between them are cokriged. The suffix of the output
    chooses its format.

    \b
    Example:
      xgeostat krige gauges.csv rain --resolution 0.1 -o rain.nc
    """


@main.command()
@numbers("--bins", "COUNT|EDGES", "A number of equal bins, or their edges with commas between.", default="15")
@click.option("--max-lag", type=float, help="Where the bins end: in km, or the data's unit.")
@numbers("--time-lags", "COUNT|DAYS", "Also pair times up to this many steps apart, or at these lags in days.")
@click.option("--estimator", type=click.Choice(["matheron", "cressie", "dowd"]), default="matheron", show_default=True)
@options.drift
@options.output("A file to write (.nc, .zarr or .csv), instead of printing.", required=False)
@options.source
def variogram(**given: object) -> None:
    """Print or write the empirical variogram of VAR, pooled over time."""
    with understood(given) as job:
        bins = job.data.geostat.variogram(**job.options).compute()
        if job.output:
            job.write(bins)
        else:
            click.echo(printing.as_csv(bins[["distance", "gamma", "count"]].to_dataframe()), nl=False)


@main.command()
@options.model
@click.option("--method", type=click.Choice(["auto", "wls", "ml", "reml"]), default="auto", show_default=True)
@click.option("--fixed", metavar="NAME[=VALUE]", multiple=True, help="A parameter to keep. May be repeated.")
@click.option("--support", metavar="cell|FILE", help="If the values are means over cells, or over these polygons.")
@options.drift
@options.kind_of_model
@options.output("A JSON file to write, instead of printing.", required=False)
@options.source
def fit(fixed: tuple[str, ...], **given: object) -> None:
    """Fit a model to VAR, or to a stored variogram, and print its JSON."""
    from xgeostat.cf.results.variograms import is_variogram

    pins = dict(map(_pin, fixed))
    with understood(given) as job:
        if is_variogram(job.data):
            _require_no_data_options(job.options)
            model = job.data.geostat.fit_variogram(job.options["model"], fixed=pins)
        else:
            model = job.data.geostat.fit_model(fixed=pins, **job.options)
    click.echo(printable_lines(model), err=True)
    for note in model.report.notes if model.report else ():
        click.echo(printable_lines(note), err=True)
    if job.output is None:
        click.echo(model.to_json())
    else:
        job.output.write_json(model.to_json())


def _pin(entry: str) -> tuple[str, float | None]:
    name, _, value = entry.partition("=")
    try:
        return name, float(value) if value else None
    except ValueError:
        raise GeostatError("--fixed takes a name, or a name with a number, such as smoothness=1.5.") from None


def _require_no_data_options(given: Options) -> None:
    concern_the_data = any(
        given[name] for name in ("var", "support", "trend", "covariates", "transform", *KIND_OF_MODEL)
    )
    if concern_the_data or given["method"] not in ("auto", "wls"):
        raise GeostatError("INPUT is a variogram, so only --model and --fixed apply. Give the observations instead.")


@main.command()
@options.target
@options.maps
@click.option("--block", is_flag=True, help="Krige the means over the cells or polygons of the target.")
@numbers("--size", "SIZE[,SIZE]", "Krige the means over boxes of this size around the target's points.")
@click.option("--period", help="Under a space-time model, krige the means over periods, such as MS for months.")
@click.option("--coefficients", is_flag=True, help="Add each step's trend, such as its lapse rate, with its variance.")
@options.weights
@options.mask
@options.solve
@options.kind_of_model
@options.source
def krige(
    block: bool, size: float | list[float] | None, period: str | None, coefficients: bool, **given: object
) -> None:
    """Map VAR with its kriging variance."""
    with understood(given) as job:
        weights = job.options.pop("weights")
        takes_means = block or any(option is not None for option in (size, period, weights))
        if coefficients and takes_means:
            raise GeostatError("--coefficients comes with kriging at points. Get them from a run without --block.")
        if coefficients and job.output is not None and job.output.format == "GeoTIFF":
            raise GeostatError("The coefficients are no map, so GeoTIFF cannot hold them. Write .nc or .zarr.")
        job.fit_if_asked()
        if takes_means:
            job.write(job.data.geostat.block_krige(size=size, period=period, weights=weights, **job.options))
        else:
            job.write(job.data.geostat.krige(coefficients=coefficients, **job.options))


@main.command()
@options.target
@options.maps
@click.option(
    "--how",
    type=click.Choice(["mean", "sum", "mode", "fraction"]),
    default="mean",
    show_default=True,
    help="For classes, mode gives the commonest and fraction the share of each.",
)
@click.option("--min-coverage", type=float, default=0.0, help="The least share of an area that must have values.")
@click.option("--model", help="A model's JSON file, to get the error that gaps cause.")
@options.weights
@options.source
def aggregate(**given: object) -> None:
    """Average or sum a grid, or count its classes, over other cells or over polygons."""
    with understood(given) as job:
        job.write(job.data.geostat.aggregate(**job.options))


@main.command()
@options.target
@options.maps
@options.source
def interpolate(**given: object) -> None:
    """Read a grid at points, or at the cells of another grid."""
    with understood(given) as job:
        job.write(job.data.geostat.interpolate(**job.options))


@main.command()
@options.target
@options.maps
@click.option("--support", metavar="FILE", help="The polygons that the values are means over, if they are not cells.")
@click.option("--points", metavar="FILE", help="Point observations to use as well.")
@options.weights
@options.solve
@options.source
def downscale(**given: object) -> None:
    """Krige from cell or polygon means to a finer grid."""
    with understood(given) as job:
        job.write(job.data.geostat.downscale(**job.options))


@main.command()
@options.maps
@click.option("--mask", metavar="NAME", help="A variable of INPUT that is true where gaps are to be filled.")
@options.solve
@options.kind_of_model
@options.source
def fill(**given: object) -> None:
    """Krige the missing values of a grid or of station series."""
    with understood(given) as job:
        job.fit_if_asked()
        job.write(job.data.geostat.fill_gaps(**job.options))


@main.command()
@click.option(
    "--folds", default="loo", show_default=True, metavar="loo|blocks|COUNT|NAME", help="What is left out at a time."
)
@click.option("--buffer", type=float, help="Also leave out what lies within this distance.")
@options.output("A file for the single predictions: .nc, .zarr, .csv or .gpkg.", required=False)
@options.solve
@options.kind_of_model
@options.source
def validate(folds: str, **given: object) -> None:
    """Cross-validate, and print the scores."""
    with understood(given) as job:
        job.fit_if_asked()
        result = job.data.geostat.cross_validate(folds=count_or_word(folds), **job.options).compute()
        click.echo(printing.as_text(result.geostat.scores()))
        job.write(result)


@main.command()
@options.target
@options.maps
@click.option("--realizations", "-n", type=int, default=1, show_default=True, help="How many fields.")
@click.option("--seed", type=int, help="Without one, one is drawn and recorded in the output.")
@options.mask
@options.solve
@options.kind_of_model
@options.source
def simulate(**given: object) -> None:
    """Draw random fields that agree with the observations."""
    with understood(given) as job:
        job.fit_if_asked()
        job.write(job.data.geostat.simulate(**job.options))


@main.command()
@click.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    show_default=True,
    help="The folder to write to.",
)
def demo(output: Path) -> None:
    """Map 360 months of Colorado temperature, with elevation as covariate."""
    from xgeostat.methods.warming import compiling_ahead

    with compiling_ahead():
        stations = xg.datasets.colorado()
        terrain = xg.datasets.colorado_elevation()
        maps = stations.geostat.krige("tmax", onto=terrain, model="adaptive", covariates=["elevation"])
        click.echo(f"Model: {maps.geostat.model}")
        output.mkdir(parents=True, exist_ok=True)
        path = output.resolve() / "colorado_tmax.nc"
        maps.geostat.to_netcdf(path, dtype="float32")
    click.echo(f"Wrote {path}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib

        matplotlib.use("Agg")
        with xr.open_dataset(path) as written:
            written.geostat.plot(time="1990-07").savefig(path.with_suffix(".png"), dpi=110)
        click.echo(f"Wrote {path.with_suffix('.png')}")
