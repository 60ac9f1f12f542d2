"""Each case says one thing twice: to xgeostat, and in R to gstat. `make_gstat_values.py` runs the R half."""

import numpy as np
import shapely
import xarray as xr

import xgeostat as xg
from tests.helpers import cartesian


def _meuse():
    samples = xg.datasets.meuse()
    cells = (
        xg.datasets.meuse_grid()
        .stack(cell=("y", "x"))
        .dropna("cell")
        .reset_index("cell")
        .isel(cell=slice(7, None, 260))
    )
    errors = 0.01 + 0.1 * (np.arange(155) % 7) / 7
    data = samples[["dist"]].assign(v=np.log(samples.zinc), error=("sample", errors))
    return data, cells[["dist"]]


def _solid():
    """Meuse with its height above the river, stretched, as a third axis."""
    data, cells = _meuse()
    data = data.assign_coords(z=("sample", 100 * xg.datasets.meuse().elev.values)).geostat.locate(z="z")
    return data, cells.assign_coords(z=("cell", np.linspace(600, 1000, cells.sizes["cell"])))


def _line():
    data, cells = (part.drop_vars(["y", "crs"]) for part in _meuse())
    return data.isel(sample=np.unique(data.x, return_index=True)[1]), cells.assign_coords(
        x=cells.x.copy(data=cells.x + 0.5)
    )


def _colorado():
    month = xg.datasets.colorado().isel(time=270, drop=True).dropna("station", subset=["tmax"])
    cells = (
        xg.datasets.colorado_elevation().stack(cell=("lat", "lon")).reset_index("cell").isel(cell=slice(5, None, 2111))
    )
    return month[["tmax", "elevation"]].rename(tmax="v"), cells


def _near():
    """Meuse near the origin, where gstat's own polynomials keep their digits."""
    return tuple(
        part.drop_vars("crs").assign_coords(x=part.x.drop_vars("crs") - 180000, y=part.y.drop_vars("crs") - 331000)
        for part in _meuse()
    )


DATA = {"meuse": _meuse, "near": _near, "solid": _solid, "line": _line, "colorado": _colorado}


def as_table(data: xr.Dataset):
    """For gstat: x, y and z on a plane, or through the Earth."""
    table = data.reset_coords().drop_vars("crs", errors="ignore").to_pandas().reset_index(drop=True).astype(float)
    if "lon" in table:
        table[["x", "y", "z"]] = cartesian(table.lon, table.lat)
    return table if "y" in table else table.assign(y=0.0)


_NUGGET = xg.Nugget(0.05)
_SPHERICAL = _NUGGET + xg.Spherical(0.59, 897), 'vgm(0.59, "Sph", 897, 0.05)'
FAMILIES = {
    "spherical": _SPHERICAL,
    "exponential": (_NUGGET + xg.Exponential(0.6, 400), 'vgm(0.6, "Exp", 400, 0.05)'),
    "gaussian": (_NUGGET + xg.Gaussian(0.6, 400), 'vgm(0.6, "Gau", 400, 0.05)'),
    "circular": (_NUGGET + xg.Circular(0.6, 800), 'vgm(0.6, "Cir", 800, 0.05)'),
    "pentaspherical": (_NUGGET + xg.Pentaspherical(0.6, 1000), 'vgm(0.6, "Pen", 1000, 0.05)'),
    "matern 0.3": (xg.Matern(0.6, 500, 0.3), 'vgm(0.6, "Mat", 500, kappa = 0.3)'),
    "matern 1.5": (xg.Matern(0.6, 150, 1.5), 'vgm(0.6, "Mat", 150, kappa = 1.5)'),
    "matern 4.2": (_NUGGET + xg.Matern(0.6, 90, 4.2), 'vgm(0.6, "Mat", 90, 0.05, kappa = 4.2)'),
    "powered exponential": (xg.PoweredExponential(0.6, 400, 1.3), 'vgm(0.6, "Exc", 400, kappa = 1.3)'),
    "wave": (_NUGGET + xg.Wave(0.6, 200), 'vgm(0.6, "Hol", 200, 0.05)'),
    "linear": (_NUGGET + xg.Linear(0.0006), 'vgm(0.0006, "Lin", 0, 0.05)'),
    "power": (xg.Power(0.0002, 1.3), 'vgm(0.0002, "Pow", 1.3)'),
    "nugget": (xg.Nugget(0.5), 'vgm(0.5, "Nug", 0)'),
    "error": (xg.MeasurementError(0.1) + _SPHERICAL[0], f'vgm(0.1, "Err", 0, add.to = {_SPHERICAL[1]})'),
    "nested": (xg.Exponential(0.2, 100) + _SPHERICAL[0], f'vgm(0.2, "Exp", 100, add.to = {_SPHERICAL[1]})'),
    "anisotropic": (
        _NUGGET + xg.Spherical(0.6, 1200, anisotropy=xg.Anisotropy(35, 0.4)),
        'vgm(0.6, "Sph", 1200, 0.05, anis = c(35, 0.4))',
    ),
    # gstat has no infinite ratio: a very long axis across the azimuth stands in for it.
    "zonal": (
        _SPHERICAL[0] + xg.Exponential(0.3, 500, anisotropy=xg.Anisotropy(30, np.inf)),
        f'vgm(0.3, "Exp", 5e12, anis = c(120, 1e-10), add.to = {_SPHERICAL[1]})',
    ),
}
_KINDS = {
    "ordinary": ({}, "v ~ 1"),
    "simple": ({"mean": 5.9}, "v ~ 1, beta = 5.9"),
    "universal": ({"trend": 1}, "v ~ I(x - 180000) + I(y - 331000)"),
    "quadratic": ({"trend": 2}, "v ~ a + b + I(a^2) + I(a * b) + I(b^2)"),
    "drift": ({"covariates": ["dist"]}, "v ~ dist"),
    "known errors": ({"error_variance": "error"}, "v ~ 1, weights = 1 / data$error"),
}
_NEIGHBORS = {"all": ("all", ""), "20": (20, ", nmax = 20")}


def _kriging_cases():
    for family, (model, vgm) in FAMILIES.items():
        for kind, (options, formula) in _KINDS.items():
            if not (kind == "simple" and np.isinf(model.sill)) and (
                kind in ("ordinary", "simple", "drift") or family in ("spherical", "linear")
            ):
                for size, (neighbors, nmax) in _NEIGHBORS.items():
                    arguments = {"model": model, "neighbors": neighbors, **options}
                    yield f"{family}, {kind}, {size}", ("meuse", arguments, f"{formula}, model = {vgm}{nmax}")
    model, vgm = _SPHERICAL
    for name, (rule, words) in {
        "radius": (xg.Neighborhood(None, radius=400), "maxdist = 400"),
        "radius and count": (xg.Neighborhood(8, radius=300, min_points=5), "nmax = 8, maxdist = 300, nmin = 5"),
        "quadrants": (xg.Neighborhood(12, radius=900, sectors=4), "omax = 3, maxdist = 900"),
    }.items():
        yield name, ("meuse", {"model": model, "neighbors": rule}, f"v ~ 1, model = {vgm}, {words}")
    tilted = _NUGGET + xg.Exponential(0.6, 700, anisotropy=xg.Anisotropy(40, 0.5, 20, 30, 0.25))
    globe = xg.Nugget(1.2) + xg.Exponential(5, 300), 'vgm(5, "Exp", 300, 1.2)'
    for size, (neighbors, nmax) in _NEIGHBORS.items():
        for name, (data, model, options, words) in {
            "3-D": ("solid", tilted, {}, 'v ~ 1, model = vgm(0.6, "Exp", 700, 0.05, anis = c(40, 20, 30, 0.5, 0.25))'),
            "3-D trend": ("solid", _SPHERICAL[0], {"trend": 1}, f"v ~ a + b + z, model = {vgm}"),
            "1-D": ("line", _SPHERICAL[0], {"trend": 1}, f"v ~ a, model = {vgm}"),
            "sphere": ("colorado", globe[0], {}, f"v ~ 1, model = {globe[1]}"),
            "sphere, trend and drift": (
                "colorado",
                globe[0],
                {"trend": 1, "covariates": ["elevation"]},
                f"v ~ lon + lat + elevation, model = {globe[1]}",
            ),
        }.items():
            yield f"{name}, {size}", (data, {"model": model, "neighbors": neighbors, **options}, words + nmax)


KRIGING = dict(_kriging_cases())

VARIOGRAMS = {
    "directions": ("meuse", {"directions": [10, 55, 100, 145]}, "v ~ 1, alpha = c(10, 55, 100, 145)"),
    "narrow": (
        "meuse",
        {"directions": [33], "tolerance": 15, "bins": 5},
        "v ~ 1, alpha = 33, tol.hor = 15, width = 1596.6226 / 5",
    ),
    "default": ("meuse", {}, "v ~ 1"),
    "edges": ("meuse", {"bins": [0, 50, 130, 400, 1000.5]}, "v ~ 1, boundaries = c(0, 50, 130, 400, 1000.5)"),
    "cressie": ("meuse", {"estimator": "cressie"}, "v ~ 1, cressie = TRUE"),
    "trend": ("meuse", {"trend": 2}, "v ~ a + b + I(a^2) + I(a * b) + I(b^2)"),
    "covariate": ("meuse", {"covariates": ["dist"]}, "v ~ dist"),
    "3-D": ("solid", {"max_lag": 1500}, "v ~ 1, cutoff = 1500"),
    "1-D": ("line", {"max_lag": 901.5}, "v ~ 1, cutoff = 901.5"),
    "sphere": ("colorado", {"max_lag": 300, "covariates": ["elevation"]}, "v ~ elevation, cutoff = 300"),
}

_FIT_METHODS = {"count/distance2": 7, "count": 1, "cressie": 2, "none": 6}
_FIT_STARTS = {
    "spherical": 'vgm(0.6, "Sph", 900, 0.05)',
    "exponential": 'vgm(0.6, "Exp", 400, 0.05)',
    "gaussian": 'vgm(0.6, "Gau", 400, 0.05)',
    "circular": 'vgm(0.6, "Cir", 800, 0.05)',
    "pentaspherical": 'vgm(0.6, "Pen", 900, 0.05)',
    "wave": 'vgm(0.5, "Hol", 200, 0.1)',
    "linear": 'vgm(0.001, "Lin", 0, 0.1)',
    "matern": 'vgm(0.6, "Mat", 300, 0.05), fit.kappa = TRUE',
    "spherical+gaussian": 'vgm(0.3, "Sph", 700, add.to = vgm(0.3, "Gau", 600, 0.05))',
}
FITS = {
    f"{family}, {weights}": ("meuse", {"model": family, "weights": weights}, f"{start}, fit.method = {method}")
    for family, start in _FIT_STARTS.items()
    for weights, method in _FIT_METHODS.items()
}


TRIANGLE = shapely.Polygon(
    [(179000, 330000), (180600, 330400), (180000, 332200)], [shapely.box(179700, 330700, 180000, 331000).exterior]
)


def _block_cases():
    for family in "spherical", "anisotropic", "linear", "error":
        model, vgm = FAMILIES[family]
        for kind in "ordinary", "simple", "drift", "quadratic":
            options, formula = _KINDS[kind]
            # gstat averages only its built-in powers of the coordinates over a block.
            formula = "v ~ 1, degree = 2" if kind == "quadratic" else formula
            for size, (neighbors, nmax) in _NEIGHBORS.items():
                if kind == "ordinary" or family == "spherical":
                    arguments = {"model": model, "neighbors": neighbors, "size": (300, 120), **options}
                    yield (
                        f"{family}, {kind}, {size}",
                        ("near", arguments, f"{formula}, model = {vgm}{nmax}, block = c(300, 120)"),
                    )
    model, vgm = _SPHERICAL
    yield "3-D", ("solid", {"model": model, "size": (300, 120, 80)}, f"v ~ 1, model = {vgm}, block = c(300, 120, 80)")
    yield "1-D", ("line", {"model": model, "size": 200}, f"v ~ 1, model = {vgm}, block = c(200, 0)")


BLOCKS = dict(_block_cases())
POLYGONS = {
    kind: (
        "meuse",
        {"model": _SPHERICAL[0], **_KINDS[kind][0]},
        f'"{TRIANGLE.wkt}", {formula}, model = {_SPHERICAL[1]}',
    )
    for kind, formula in {"ordinary": "v ~ 1", "simple": "v ~ 1, beta = 5.9"}.items()
}


VALIDATIONS = {
    f"{family}, {kind}, {size}": (
        "meuse",
        {"model": FAMILIES[family][0], "neighbors": neighbors, **_KINDS[kind][0]},
        f"{_KINDS[kind][1]}, model = {FAMILIES[family][1]}{nmax}",
    )
    for family, kind in [
        ("spherical", "ordinary"),
        ("spherical", "simple"),
        ("anisotropic", "drift"),
        ("linear", "ordinary"),
    ]
    for size, (neighbors, nmax) in _NEIGHBORS.items()
}
