"""Names that the examples in docstrings take for granted."""

import os

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(np=np, xr=xr, xg=xg)
