"""However a file spells its `flag_values`, every method reads the same classes."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, points

AXIS = np.arange(0.5, 10)
COVER = xr.DataArray(np.tile(np.where(AXIS > 5, 225, 25), (10, 1)), {"y": AXIS, "x": AXIS}, name="cover")
BOX = shapely.box(2, 2, 7, 7)
SIGNED = COVER.astype("i1").assign_attrs(_Unsigned="true", flag_values=np.array([25, -31], "i1"))


def from_a_file(path, **options):
    SIGNED.to_netcdf(path)
    return xr.load_dataarray(path, **options)


WAYS = {
    "signed": lambda _: SIGNED,
    "signed in a file": from_a_file,
    "not decoded": lambda path: from_a_file(path, mask_and_scale=False),
    "lazy": lambda path: from_a_file(path).chunk(4),
    "one string": lambda _: COVER.assign_attrs(flag_values="25, 225"),
}


@pytest.mark.parametrize("way", WAYS)
def test_classes_are_the_same_in_every_spelling(way, tmp_path):
    cover = WAYS[way](tmp_path / "cover.nc")
    shares = cover.geostat.aggregate(onto=BOX, how="fraction").cover
    assert shares.category.values.tolist() == [25, 225]
    assert_allclose(shares.values.ravel(), [0.6, 0.4])
    with pytest.raises(xg.GeostatError, match="holds classes"):
        cover.geostat.aggregate(onto=BOX).compute()

    data = points([1.0, 3, 7, 9], [2.0, 8, 3, 6]).assign(z=("site", [1.0, 2, 8, 9]))
    onto = points([2.0, 8], [5.0, 5])
    plain = COVER.assign_attrs(flag_values=[25, 225])
    found, expected = (data.geostat.krige("z", onto=onto, model=MODEL, covariates=[one]) for one in (cover, plain))
    assert_allclose(found.z, expected.z)
    assert found.z.notnull().all()


def test_bits_are_not_averaged_but_one_of_them_is():
    bits = COVER.assign_attrs(flag_masks=[1, 8, 16, 32, 64, 128])
    with pytest.raises(xg.GeostatError, match="holds bits"):
        bits.geostat.aggregate(onto=BOX).compute()
    assert_allclose(((bits & 32) != 0).geostat.aggregate(onto=BOX).cover, 0.4)
