"""The settled options of kriging with a Markov model, and the work that all its tasks share."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import WarnOnce
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.markov.covariance import LatticeCovariance, Prior, SolvedCovariance
from xgeostat.methods.solvers.markov.dissection import Dissection
from xgeostat.methods.solvers.markov.field import LatticeField, Placement, dissect_precision
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.base import Nugget
from xgeostat.models.table import tabulate


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovRecipe(Recipe):
    """The call lays out the lattice. A task then adds the prior for the covariance form, or else the dissection."""

    field: LatticeField
    placement: Placement
    by_covariance: bool
    for_blocks: bool
    follows_sites: bool
    warn: WarnOnce | None  # of the observations outside the domain, if the call could not tell which have values
    prior: Prior | None = None
    dissection: Dissection | None = None
    covariance: LatticeCovariance = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        (structure,) = self.model.structures
        covariance = LatticeCovariance(
            tabulate(Nugget(self.model.nugget), None),
            field=self.field,
            psill=internal.amplitude(structure),
            placement=self.placement,
            follows_sites=self.follows_sites,
        )
        if self.prior is not None:
            covariance = SolvedCovariance(**vars(covariance), prior=self.prior)
        object.__setattr__(self, "covariance", covariance)

    def ready(self) -> "MarkovRecipe":
        if self.by_covariance:
            return dataclasses.replace(self, prior=Prior(self.field, self.placement, for_blocks=self.for_blocks))
        return dataclasses.replace(self, dissection=dissect_precision(self.field.lattice))

    def admitted(self, data: Observations) -> Observations:
        if self.warn is not None:
            for remark in self.placement.remarks(np.asarray(data.valid.any(axis=0))):
                self.warn(remark)
        values = np.where(self.placement.placed, data.values, np.nan)
        sites = data.supports._replace(traits=self.covariance.site_traits)
        return dataclasses.replace(data, supports=sites, values=values)

    def polynomial(self, where: Supports) -> Floats:
        """The trend's drift columns. Those of an area are means over its part within the domain."""
        if self.trend and not supports.all_points(where):
            where = self.covariance.attach(where)
        return super().polynomial(where)
