"""A field on a lattice, which barriers can cut."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn, Self

from numpy.typing import ArrayLike

from xgeostat.errors import GeostatError, require_positive
from xgeostat.models.base import PRACTICAL_CORRELATION, Arguments, Model, Structure, register
from xgeostat.models.families import Bounded
from xgeostat.models.joint import Joint
from xgeostat.models.numerics import matern
from xgeostat.models.storage import Entry

if TYPE_CHECKING:
    from xgeostat.geometry.barriers.domain import Domain
    from xgeostat.geometry.reference import Reference

#: The most cells that a scale may span. The lattice's equations lose four digits for each factor of ten in it.
LONGEST_SCALE = 500


@register("markov")
class Markov(Bounded):
    """A field on a lattice of cells, confined to a domain. In the open it is a `Matern` of smoothness 1.

    Nothing passes through what lies outside the domain, so the two sides of a peninsula are as far apart as the way
    round it. `variogram`, `sill` and `practical_range` are those in the open. It adds to `Nugget` and
    `MeasurementError` only.

    Parameters
    ----------
    psill, scale
        As for `Matern`.
    resolution
        The side of a cell, in the unit of `scale`. A third of `scale` or less is advisable.
    domain
        Where the field lives: shapely polygons, a GeoSeries or GeoDataFrame, the path of a vector file, or a DataArray
        on a grid that is true inside. Without a CRS it is in the coordinates of the data. With None, the field has no
        bounds.

    Examples
    --------
    >>> import shapely
    >>> bay = shapely.box(0, 0, 100, 60).difference(shapely.box(48, 0, 52, 45))
    >>> xg.Markov(2, 30, resolution=1, domain=bay) + xg.Nugget(0.1)
    Markov(psill=2, scale=30, resolution=1, domain=<1 polygon, 9 vertices>) + Nugget(psill=0.1)
    """

    resolution: float
    domain: Domain | None

    def __init__(self, psill: float, scale: float, *, resolution: float, domain: object = None) -> None:
        self._initialize(psill, None)
        vars(self)["scale"] = require_positive("scale", scale)
        vars(self)["resolution"] = require_positive("resolution", resolution)
        vars(self)["domain"] = None if domain is None else _as_domain(domain)
        if self.scale > LONGEST_SCALE * self.resolution * (1 + 1e-9):
            raise GeostatError(
                f"scale={self.scale:g} is more than {LONGEST_SCALE} times resolution={self.resolution:g}, which cannot "
                "be solved accurately. Give both in the same unit, and use a coarser resolution or a shorter scale."
            )

    @classmethod
    def _placeholder_arguments(cls) -> NoReturn:
        raise GeostatError(
            "A Markov model needs its resolution. Start the fit from one, such as "
            "model=xg.Markov(1, scale=10, resolution=1, domain=polygons) + xg.Nugget(0.1)."
        )

    def _arguments(self) -> Arguments:
        arguments = super()._arguments() | {"resolution": self.resolution}
        if self.domain is not None:
            arguments["domain"] = self.domain
        return arguments

    def _term_entry(self) -> Entry:
        entry = super()._term_entry()
        if self.domain is not None:
            entry["domain"] = self.domain.stored()
        return entry

    @classmethod
    def _from_term_entry(cls, arguments: Entry) -> Self:
        from xgeostat.geometry.barriers.domain import Domain

        # Never as a user would give it: a text must not name a file to be read.
        if arguments.get("domain") is not None:
            arguments["domain"] = Domain.from_stored(arguments["domain"])
        return cls(**arguments)

    def _stretched(self, factor: float) -> Self:
        return self._replace(scale=self.scale * factor, resolution=self.resolution * factor)

    def _practical_ratio(self) -> float:
        return matern.distance_at(PRACTICAL_CORRELATION, 1.0)

    def _kernel_form(self) -> tuple[int, ArrayLike]:
        return matern.kernel_form(1.0)

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> NoReturn:
        # All that reads a model as a table asks this first, and would miss the domain.
        raise GeostatError(
            "A Markov model serves to krige, simulate and fit one variable from points, with nothing added but Nugget "
            "and MeasurementError. For anything else, use xg.Matern(psill, scale, smoothness=1), which it equals in "
            "the open."
        )


def markov_term(model: object) -> Markov | None:
    """The one structure of a model, if that is a `Markov`."""
    if not isinstance(model, Model) or isinstance(model, Joint) or len(model.structures) != 1:
        return None
    (structure,) = model.structures
    return structure if isinstance(structure, Markov) else None


def with_domain_in(model: Model, reference: Reference) -> Model:
    """A Markov model whose domain, if it has no CRS of its own, keeps this one wherever the model is used."""

    def placed(term: Structure) -> Structure:
        assert isinstance(term, Markov)
        return term._replace(domain=term.domain and term.domain.assuming(reference))

    says_something = reference.on_earth or reference.unit is not None
    return model._with_each_factor(placed) if says_something else model


def _as_domain(given: object) -> Domain:
    from xgeostat.cf.places.domains import read_domain
    from xgeostat.geometry.barriers.domain import Domain

    return given if isinstance(given, Domain) else read_domain(given)
