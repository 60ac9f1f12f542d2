"""Synthetic meshes, and cdo's results for them. To rewrite meshes.json: python -m tests.reference.meshes"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull, SphericalVoronoi

import xgeostat as xg

TARGETS = {
    "global": xg.grid(resolution=(60, 45), bounds=(-187, -90, 173, 90), crs=4326),
    "date line": xg.grid(resolution=9.3, bounds=(161, 40.5, 198.2, 68.4), crs=4326),
    "north pole": xg.grid(resolution=(90, 5), bounds=(0, 75, 360, 90), crs=4326),
    "south pole": xg.grid(resolution=(90, 5), bounds=(-180, -90, 180, -75), crs=4326),
}
STORED = Path(__file__).with_name("meshes.json")


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def spiral(count=300):
    """Points spread evenly over the unit sphere. The first is the north pole, and none is the south pole."""
    z = 1 - 2 * np.arange(count) / (count - 0.4)
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


def triangles(count=300):
    """Nodes, and the nodes of each face anticlockwise. Some faces meet at one pole, and one holds the other."""
    nodes = spiral(count)
    faces = np.sort(ConvexHull(nodes).simplices)
    faces = faces[np.lexsort(faces.T)]
    return nodes, np.where(np.linalg.det(nodes[faces])[:, None] > 0, faces, faces[:, ::-1])


def hexagons():
    """The same for faces with five to seven corners, padded with -1. Each pole lies inside one."""
    voronoi = SphericalVoronoi(spiral())
    voronoi.sort_vertices_of_regions()
    faces = np.full((len(voronoi.regions), max(map(len, voronoi.regions))), -1)
    for row, region in zip(faces, voronoi.regions, strict=True):
        row[: len(region)] = region if np.linalg.det(voronoi.vertices[region[:3]]) > 0 else region[::-1]
    return voronoi.vertices, faces


MESHES = {"triangles": triangles, "hexagons": hexagons}


def with_bounds(nodes, faces):
    """A rough field with gaps, as ICON stores it: in radians, and with the last corner repeated."""
    last = faces[np.arange(len(faces)), (faces >= 0).sum(axis=1) - 1]
    corners = nodes[np.where(faces >= 0, faces, last[:, None])]
    centers = (nodes[faces] * (faces >= 0)[..., None]).sum(axis=1)
    centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    x, y, z = centers.T
    values = np.where(np.sin(40 * x + 23 * z) < 0.9, 20 * z + 10 * np.sin(17 * x + 29 * y), np.nan)
    data = xr.Dataset({"t": ("cell", values)})
    for axis, (name, kind) in enumerate({"clon": "longitude", "clat": "latitude"}.items()):
        attrs = {"standard_name": kind, "units": "radian", "bounds": f"{name}_bnds"}
        data.coords[name] = "cell", np.radians(degrees(centers)[axis]), attrs
        data[f"{name}_bnds"] = ("cell", "nv"), np.radians(degrees(corners)[axis])
    return data


def main():
    values = {}
    with tempfile.TemporaryDirectory() as folder:

        def cdo(operator):
            subprocess.run(["cdo", "-s", operator, "source.nc", "out.nc"], cwd=folder, check=True)
            return xr.load_dataset(Path(folder, "out.nc")).t.values.round(7).tolist()

        for kind, mesh in MESHES.items():
            with_bounds(*mesh()).to_netcdf(Path(folder, "source.nc"), encoding={"t": {"_FillValue": -999.0}})
            values[kind] = {"fldmean": cdo("fldmean")}
            for name, grid in TARGETS.items():
                grid.assign(t=(grid.lat * grid.lon).drop_attrs(deep=False)).geostat.to_netcdf(Path(folder, "grid.nc"))
                values[kind][name] = cdo("remapcon,grid.nc")
    STORED.write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
