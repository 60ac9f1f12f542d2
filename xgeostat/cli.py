"""The `xgeostat` command."""

import importlib.util
from pathlib import Path

import click

import xgeostat as xg


@click.group()
@click.version_option(xg.__version__)
def main() -> None:
    """Variograms and kriging, from station files to CF NetCDF."""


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
    stations, terrain = xg.datasets.colorado(), xg.datasets.colorado_elevation()
    maps = stations.geostat.krige("tmax", onto=terrain, covariates=["elevation"])
    click.echo(f"Model: {maps.geostat.model}")
    output.mkdir(parents=True, exist_ok=True)
    path = output.resolve() / "colorado_tmax.nc"
    maps.geostat.to_netcdf(path, dtype="float32")
    click.echo(f"Wrote {path}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib
        import xarray as xr

        matplotlib.use("Agg")
        with xr.open_dataset(path) as written:
            written.geostat.plot(time="1990-07").savefig(path.with_suffix(".png"), dpi=110)
        click.echo(f"Wrote {path.with_suffix('.png')}")
