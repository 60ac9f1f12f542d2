"""Rewrite peers.json, which checks docs/moving.md. Needs the bench extra: python -m tests.reference.make_peer_values"""

import json
import math
from pathlib import Path

import xgeostat as xg
from tests.helpers import mesh, rows, stations

DATA, GRID = stations(25), mesh(3, 2)
TURNED = xg.Anisotropy(azimuth=90 - 25, ratio=0.4)
# The peer's family and its arguments, and the same model here. All have a nugget of 0.1.
PYKRIGE = {
    "spherical": ([1.1, 30, 0.1], xg.Spherical(1, 30, anisotropy=TURNED)),
    "exponential": ([1.1, 30, 0.1], xg.Exponential(1, 30 / 3, anisotropy=TURNED)),
    "gaussian": ([1.1, 30, 0.1], xg.Gaussian(1, 30 * 4 / 7, anisotropy=TURNED)),
    "linear": ([0.02, 0.1], xg.Linear(0.02, anisotropy=TURNED)),
    "power": ([0.02, 1.4, 0.1], xg.Power(0.02, 1.4, anisotropy=TURNED)),
}
GSTOOLS = {
    **{
        name: ({}, getattr(xg, name)(1, 30, anisotropy=TURNED))
        for name in ("Exponential", "Spherical", "Circular", "Cubic")
    },
    "Gaussian": ({}, xg.Gaussian(1, 2 * 30 / math.sqrt(math.pi), anisotropy=TURNED)),
    "Matern": ({"nu": 1.7}, xg.Matern(1, 30 / math.sqrt(1.7), 1.7, anisotropy=TURNED)),
    "Stable": ({"alpha": 1.3}, xg.PoweredExponential(1, 30, 1.3, anisotropy=TURNED)),
}


def main():
    import gstools
    from pykrige import OrdinaryKriging

    sites, targets, values = rows(DATA).T, rows(GRID).T, {}
    for name, (parameters, _) in PYKRIGE.items():
        kriging = OrdinaryKriging(*sites, DATA.z.values, name, parameters, anisotropy_angle=25, anisotropy_scaling=2.5)
        values[name] = [part.tolist() for part in kriging.execute("points", *targets)]
    for name, (shape, _) in GSTOOLS.items():
        model = getattr(gstools, name)(
            dim=2, var=1, len_scale=30, nugget=0.1, angles=math.radians(25), anis=0.4, **shape
        )
        for exact in True, False:
            kriging = gstools.krige.Ordinary(model, sites, DATA.z.values, exact=exact)
            values[name if exact else f"{name} by default"] = [part.tolist() for part in kriging(targets)]
    Path(__file__).with_name("peers.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
