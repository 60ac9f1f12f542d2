import xarray as xr
from click.testing import CliRunner

from xgeostat.cli import main


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def test_the_demo_maps_every_month(tmp_path):
    assert str(tmp_path / "colorado_tmax.png") in run("demo", "-o", tmp_path).stdout
    with xr.open_dataset(tmp_path / "colorado_tmax.nc") as maps:
        assert maps.tmax.shape == (360, 119, 205)
        july = maps.tmax.sel(time="1990-07-01")
        assert (maps.tmax_status == 0).all()
        assert july.sel(lon=-106.4, lat=39.1, method="nearest") < 20 < 30 < july.sel(lon=-103, lat=38, method="nearest")
