"""Variogram models: the families, grouped, their algebra, and the table that the kernels read.

Other packages look into models through `internal`, `slots` and `table`.
"""

# Importing a module registers its models, so that they are found by name in fits and in JSON.
from xgeostat.models import coregionalization, families, space_time  # noqa: F401
