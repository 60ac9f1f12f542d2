"""The groups of options that commands share."""

from collections.abc import Callable
from typing import TypeAlias

import click

#: What `--rescale local` becomes before it is parsed, since `--rescale` alone is a flag and can take no value.
LOCAL_RESCALING = "--rescale-local"

Command: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Command], Command]


def group(*decorators: Decorator) -> Decorator:
    """Several options as one decorator. `--help` lists them in this order."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _number(text: str) -> float:
    """A count stays an integer."""
    if text.strip().isdigit():
        return int(text)
    return float(text)


def _listed(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | float | str | None:
    if text is None or text == "auto":
        return text
    try:
        values = [_number(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or numbers with commas between them.") from None
    if len(values) == 1:
        return values[0]
    return values


def numbers(name: str, metavar: str, text: str, default: str | None = None) -> Decorator:
    """An option that takes a number, or several with commas between them."""
    return click.option(name, metavar=metavar, callback=_listed, help=text, default=default)


source = group(
    click.argument("path", metavar="INPUT...", nargs=-1),
    click.argument("var", required=False),
    click.option("--var", "-v", "var_option", metavar="NAME", help="The variable, if not given as VAR."),
    click.option("--x", help="The column or variable that holds x or the longitude."),
    click.option("--y", help="The column or variable that holds y or the latitude."),
    click.option("--z", help="The variable that holds the height, to work in three dimensions."),
    click.option("--crs", help="What x and y mean, such as EPSG:28992."),
    click.option("--time", help="The column that holds the time."),
    click.option("--no-time", is_flag=True, help="Take all rows as one map."),
    click.option("--station", help="The column that tells the stations apart."),
    click.option("--stations", metavar="FILE", help="A list of the stations' positions, joined to INPUT by their ids."),
    click.option("--parameter", help="The column of a long table that says which quantity a row holds."),
    click.option("--time-format", help="How times are written, such as %d/%m/%Y."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal point of a table."),
    click.option("--sheet", help="A workbook's sheet, a vector file's layer, or an archive's members."),
    click.option("--na-value", "na_values", multiple=True, help="A code for missing values. May be repeated."),
    click.option("--scheduler", metavar="ADDRESS", help="A dask cluster, or threads, processes or synchronous."),
)
drift = group(
    click.option("--transform", metavar="NAME[=POWER]", help="auto, log, sqrt, boxcox, boxcox=0.3 or normal_score."),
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
    click.option("--onto", metavar="FILE", help="A grid, a table of points, or a vector file of polygons."),
    numbers("--resolution", "SIZE[,SIZE]", "Instead of --onto: a grid of this cell size over the data."),
    numbers("--bounds", "W,S,E,N", "The edges of that grid."),
    click.option("--onto-crs", help="The CRS of that grid, or of a target that states none."),
)
mask = click.option("--mask", metavar="NAME", help="A variable of the target that is true where values are wanted.")
weights = click.option(
    "--weights",
    metavar="NAME[=FILE]|FILE",
    help="A grid such as population that weighs the means: a variable of INPUT or of the target, or another file.",
)
model = click.option(
    "--model",
    default="auto",
    show_default=True,
    help="adaptive, a model's JSON file, or families to fit, such as matern or spherical,exponential.",
)
kind_of_model = group(
    click.option("--by", metavar="NAME", help="Fit a model for each label along the steps, such as time.month."),
    click.option(
        "--varying",
        metavar="WHAT=space|NAME[,...]",
        multiple=True,
        help="Let sd, scale, anisotropy or nugget vary, smoothly in space or with variables. May be repeated.",
    ),
    click.option(
        "--deformation", metavar="space|NAME[,...]", help="Fit a deformation of space, or variables as further axes."
    ),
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
    click.option(
        "--rescale", is_flag=True, help="Give each time step a variance of its own; with 'local', each place."
    ),
    click.option(LOCAL_RESCALING, "rescale_local", is_flag=True, hidden=True, help="The same as --rescale local."),
    click.option("--mean", type=float, help="The known mean, for simple kriging."),
    click.option("--error-variance", metavar="NUMBER|NAME", help="The variance of the measurement error."),
)


def output(text: str, *, required: bool = True) -> Decorator:
    return group(
        click.option("--output", "-o", required=required, metavar="FILE", help=text),
        click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
    )


maps = group(
    output("The file to write: .nc, .zarr, .tif or, for points and regions, .csv or .gpkg."),
    click.option("--dtype", type=click.Choice(["float32", "float64"]), help="How to store the values."),
)


def with_local_rescaling(arguments: list[str]) -> list[str]:
    """The arguments with `--rescale local` and `--rescale=local` as one flag."""
    joined: list[str] = []
    for argument in arguments:
        if argument == "local" and joined[-1:] == ["--rescale"]:
            joined[-1] = LOCAL_RESCALING
        else:
            joined.append(LOCAL_RESCALING if argument == "--rescale=local" else argument)
    return joined
