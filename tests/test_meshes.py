"""Aggregating unstructured cells."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, stations
from tests.reference.meshes import MESHES, STORED, TARGETS, degrees, hexagons, triangles, with_bounds

CDO = json.loads(STORED.read_text())
GLOBE = xg.grid(resolution=(360, 180), bounds=(-180, -90, 180, 90), crs=4326)
# The values differ by about 10 between neighbours, and great circles are followed to 10⁻⁴ of a cell's area.
CLOSE = {"rtol": 0, "atol": 1e-3}


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("target", TARGETS)
def test_means_agree_with_remapcon(kind, target, no_compute):
    data = with_bounds(*MESHES[kind]())
    data["t"] = data.t.chunk(70)
    with no_compute():
        found = data.geostat.aggregate("t", onto=TARGETS[target])
    assert_allclose(found.t, CDO[kind][target], **CLOSE)


@pytest.mark.parametrize("kind", MESHES)
def test_the_globe_is_covered_once_and_its_mean_is_fldmean(kind):
    data = with_bounds(*MESHES[kind]())
    assert_allclose(data.geostat.aggregate(onto=GLOBE).t[0], CDO[kind]["fldmean"], rtol=0, atol=1e-4)
    ones = data.assign(t=xr.ones_like(data.t))
    for onto in xg.grid(resolution=10, bounds=(0, -90, 360, 90), crs=4326), [shapely.box(170, 60, 200, 90)]:
        assert (ones.geostat.aggregate(onto=onto).t_coverage == 1).all()
    assert_allclose(ones.geostat.aggregate(onto=TARGETS["global"], how="sum").t.sum(), data.sizes["cell"])


def test_polygons_and_other_projections():
    data = with_bounds(*triangles())
    cells = TARGETS["date line"]
    boxes = [shapely.box(w, s, e, n) for s, n in cells.lat_bounds.values for w, e in cells.lon_bounds.values]
    assert_allclose(data.geostat.aggregate(onto=boxes).t, np.ravel(CDO["triangles"]["date line"]), **CLOSE)
    arctic = xg.grid(resolution=1e6, bounds=(-1.5e6, -1.5e6, 1.5e6, 1.5e6), crs=3413)
    assert_allclose(data.fillna(0).geostat.aggregate(onto=arctic).t_coverage, 1)


def test_octants_have_corners_on_the_poles_and_edges_may_cross_them():
    west = np.array([-180, -90, 0, 90] * 2)
    lon = np.column_stack([west, west + 90, 0 * west + 33])
    lat = np.column_stack([0 * west, 0 * west, np.repeat([90, -90], 4)])
    data = xr.Dataset({"t": ("cell", np.arange(8.0)), "lon_b": (("cell", "nv"), lon), "lat_b": (("cell", "nv"), lat)})
    data.coords["lon"] = "cell", west + 45, {"bounds": "lon_b"}
    data.coords["lat"] = "cell", lat[:, 2] / 3, {"bounds": "lat_b"}
    found = data.geostat.aggregate("t", onto=[shapely.box(150, -30, 190, 90)])
    assert_allclose(found.t, (30 * 3 + 10 * 0 + (30 * 7 + 10 * 4) / 2) / 60)

    halves = data.isel(cell=[0, 1]).assign(lon_b=(("cell", "nv"), [[0, 90, 180], [180, 270, 0]]))
    halves = halves.assign(lat_b=xr.full_like(halves.lon_b, 70))
    halves.coords.update({"lon": halves.lon.copy(data=[90, 270]), "lat": halves.lat.copy(data=[80, 80])})
    found = halves.geostat.aggregate("t", onto=[shapely.box(-30, 85, 90, 90)])
    assert_allclose([found.t, found.t_coverage], [[0.25], [1]], atol=1e-6)


def ugrid(start, fill, centers):
    nodes, faces = hexagons()
    plain = with_bounds(nodes, faces)
    topology = {"cf_role": "mesh_topology", "node_coordinates": "node_x node_y", "face_node_connectivity": "nodes_of"}
    data = xr.Dataset(
        {
            "mesh": ((), 0, topology | {"face_dimension": "face", "face_coordinates": "face_x face_y"}),
            "nodes_of": (("face", "corner"), np.where(faces >= 0, faces + start, fill), {"start_index": start}),
            "node_x": ("node", degrees(nodes)[0] % 360, {"standard_name": "longitude"}),
            "node_y": ("node", degrees(nodes)[1], {"standard_name": "latitude"}),
            "t": ("face", plain.t.values, {"mesh": "mesh", "location": "face"}),
            "depth": ("node", nodes[:, 0], {"mesh": "mesh", "location": "node"}),
        }
    )
    data.nodes_of.encoding["_FillValue"] = fill
    if centers:
        data["face_x"] = "face", np.degrees(plain.clon.values), {"units": "degrees_east"}
        data["face_y"] = "face", np.degrees(plain.clat.values), {"units": "degrees_north"}
    return data


def mpas():
    nodes, faces = hexagons()
    plain = with_bounds(nodes, faces)
    places = {"Vertex": ("nVertices", np.radians(degrees(nodes))), "Cell": ("nCells", [plain.clon, plain.clat])}
    data = xr.Dataset({"t": ("nCells", plain.t.values), "nEdgesOnCell": ("nCells", (faces >= 0).sum(axis=1))})
    data["verticesOnCell"] = ("nCells", "maxEdges"), np.where(faces >= 0, faces + 1, 7)
    for kind, (dim, (lon, lat)) in places.items():
        data[f"lon{kind}"] = dim, np.asarray(lon), {"units": "rad"}
        data[f"lat{kind}"] = dim, np.asarray(lat), {"units": "rad"}
    return data


@pytest.mark.parametrize(
    "data",
    [ugrid(0, -1, True), ugrid(1, 0, False), ugrid(1, 99999, True).transpose("corner", ...), mpas()],
    ids=["from 0", "no centres", "transposed", "MPAS"],
)
@pytest.mark.parametrize("decoded", [True, False])
def test_tables_of_nodes(data, decoded, tmp_path):
    data.to_netcdf(tmp_path / "mesh.nc")
    with xr.open_dataset(tmp_path / "mesh.nc", mask_and_scale=decoded, chunks={}) as stored:
        found = stored.geostat.aggregate("t", onto=TARGETS["global"])
        assert_allclose(found.t, CDO["hexagons"]["global"], **CLOSE)


def plane():
    """A square with the value 1 beside a triangle with the value 4."""
    topology = {"cf_role": "mesh_topology", "node_coordinates": "node_x node_y", "face_node_connectivity": "nodes_of"}
    return xr.Dataset(
        {
            "mesh": ((), 0, topology),
            "nodes_of": (("face", "corner"), [[0, 1, 2, 3], [1, 4, 2, -1]]),
            "node_x": ("node", [0.0, 20, 20, 0, 40]),
            "node_y": ("node", [0.0, 0, 20, 20, 0]),
            "t": (("time", "face"), [[1, 4], [np.nan, 4]]),
        }
    )


def test_a_plane_with_steps_and_classes():
    onto = [shapely.box(10, 0, 40, 20)]
    found = plane().geostat.aggregate(onto=onto)
    assert_allclose(found.t, [[2.5], [4]])
    assert_allclose(found.t_coverage, [[2 / 3], [1 / 3]])
    assert_array_equal(plane().geostat.aggregate("t", onto=[shapely.box(11, 0, 40, 20)], how="mode").t, [[4], [4]])


def test_a_mesh_as_the_target():
    outlines = [shapely.box(0, 0, 20, 20), shapely.Polygon([(20, 0), (40, 0), (20, 20)])]
    kriged, expected = (stations().geostat.block_krige("z", onto=onto, model=MODEL) for onto in (plane(), outlines))
    assert_allclose(kriged.z, expected.z, atol=1e-9)

    source = with_bounds(*triangles()).fillna(0)
    amounts = source.geostat.aggregate(onto=with_bounds(*hexagons()), how="sum")
    assert_allclose(amounts.t.sum(), source.t.sum())
    assert amounts.clon.bounds in amounts.variables


def test_refusals():
    data = with_bounds(*triangles())
    with pytest.raises(xg.GeostatError, match="must be a Dataset that has its CF bounds"):
        data.t.geostat.aggregate(onto=GLOBE)
    with pytest.raises(xg.GeostatError, match="points without cells"):
        ugrid(0, -1, True).geostat.aggregate("depth", onto=GLOBE)
    with pytest.raises(xg.GeostatError, match="same unit and order"):
        data.assign(clon_bnds=data.clon_bnds.variable[::-1], clat_bnds=data.clat_bnds.variable[::-1]).geostat.aggregate(
            onto=GLOBE
        )
    with pytest.raises(xg.GeostatError, match="Keep all nodes"):
        ugrid(0, -1, True).isel(node=slice(100)).geostat.aggregate("t", onto=GLOBE)
    with pytest.raises(xg.GeostatError, match="unstructured"):
        data.geostat.aggregate(onto=GLOBE, model=MODEL)


def squares(order=(0, 1, 2, 3)):
    """Cells of 2° between 10° and 20°, with their corners in this order."""
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(11.0, 20, 2), np.arange(11.0, 20, 2)))
    corners = {"lon_b": lon[:, None] + [-1, 1, 1, -1], "lat_b": lat[:, None] + [-1, -1, 1, 1]}
    data = xr.Dataset({"t": ("cell", lon)} | {name: (("cell", "nv"), one[:, order]) for name, one in corners.items()})
    return data.assign_coords(lon=("cell", lon, {"bounds": "lon_b"}), lat=("cell", lat, {"bounds": "lat_b"}))


def test_cells_of_a_halo_count_once():
    data = squares()
    with_halo = xr.concat([data, squares((1, 2, 3, 0)).isel(cell=[0, 5, 10])], "cell")
    assert_allclose(with_halo.geostat.aggregate("t", onto=GLOBE, how="sum").t, data.t.sum())
    assert_allclose(with_halo.geostat.aggregate("t", onto=GLOBE).t, 15)
    assert_allclose(data.geostat.aggregate("t", onto=with_halo).t, with_halo.t, atol=1e-6)


def test_corners_out_of_order_or_padded_with_zeros_are_refused():
    with pytest.raises(xg.GeostatError, match="cross each other"):
        squares((0, 1, 3, 2)).geostat.aggregate("t", onto=GLOBE)
    with pytest.raises(xg.GeostatError, match=r"corners at \(0, 0\)"):
        squares().pad(nv=(0, 2), constant_values=0).geostat.aggregate("t", onto=GLOBE)
