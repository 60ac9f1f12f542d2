"""Rewrite cdo.json. Needs cdo: python -m tests.reference.make_cdo_values"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import xgeostat as xg


def source():
    grid = xg.grid(resolution=(5, 4), bounds=(0, -90, 360, 90), crs=4326)
    values = 280 + 20 * np.cos(np.radians(grid.lat)) + 5 * np.sin(np.radians(3 * grid.lon) + grid.lat / 9)
    return grid.assign(t=values.where(np.sin(grid.lat * 1.7) * np.sin(grid.lon * 0.9) < 0.6).drop_attrs(deep=False))


TARGETS = {
    "global": xg.grid(resolution=(45, 36), bounds=(-187, -90, 173, 90), crs=4326),
    "date line": xg.grid(resolution=7.3, bounds=(161, 40.5, 197.5, 69.7), crs=4326),
}


def main():
    values = {}
    with tempfile.TemporaryDirectory() as folder:
        source().geostat.to_netcdf(Path(folder, "source.nc"))
        for name, grid in TARGETS.items():
            grid.assign(t=(grid.lat * grid.lon).drop_attrs(deep=False)).geostat.to_netcdf(Path(folder, "grid.nc"))
            subprocess.run(["cdo", "-s", "remapcon,grid.nc", "source.nc", "out.nc"], cwd=folder, check=True)
            values[name] = xr.load_dataset(Path(folder, "out.nc")).t.values.tolist()
    Path(__file__).with_name("cdo.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
