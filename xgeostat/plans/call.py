"""What a verb hands to a plan, and what it gets back."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from xgeostat._types import DaskArray
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import KrigingOptions
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.exceedance import GaussianJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.models import internal
from xgeostat.models.adaptive.adaptive import Adaptive
from xgeostat.models.adaptive.record import SeriesRecord
from xgeostat.models.base import Model

#: What is computed at the targets.
Job: TypeAlias = PointJob | BlockJob | GaussianJob
#: Options as plain values, which a result stores as JSON in this order.
Record: TypeAlias = dict[str, object]
#: The length of a chunk along each dimension.
Lengths: TypeAlias = dict[Hashable, int]


@dataclass(frozen=True, eq=False)
class Call:
    """One call of a kriging method, with its observations read."""

    method: str
    variables: Sequence[Observed]  # the first one names and labels the result
    options: KrigingOptions
    onto: GivenOnto | None = None  # None if values are wanted at the data's own places
    points: Observed | None = None  # further observations of the one variable, beside its areas
    collocated: tuple[str, ...] = ()
    period: str | None = None
    has_status: bool = True  # the result can flag a target, which else takes a warning
    adaptive: Adaptive | None = None  # the model that the options came from, which the result is to hold
    coefficients: bool = False  # those of each step's trend are wanted too

    @property
    def series(self) -> SeriesRecord | None:
        """What an adaptive model has learnt of each place."""
        return None if self.adaptive is None else self.adaptive.record

    @property
    def is_stationary(self) -> bool:
        """Whether the model is the same everywhere, as one is that is fitted from the names of families."""
        return not isinstance(self.options.model, Model) or internal.is_stationary(self.options.model)


class Chunking(NamedTuple):
    """The chunks of a result."""

    steps: Lengths
    places: Lengths

    @property
    def lengths(self) -> Lengths:
        return self.steps | self.places


@dataclass(frozen=True, eq=False)
class Kriged:
    """The lazy arrays of a job, without labels, and how they were made."""

    arrays: list[DaskArray]
    model: Model
    record: Record
    chunks: Chunking
    quantiles: tuple[float, ...] = ()  # their arrays follow estimate, variance and status
    coefficients: list[DaskArray] = field(default_factory=list)  # if wanted: values and variances (steps, term)


@dataclass(frozen=True, eq=False)
class Validated:
    """The lazy arrays of a cross-validation, without labels, and how they were made."""

    by_variable: list[list[DaskArray]]  # predicted value, variance, z-score, CRPS, observed value and residual
    model: Model
    record: Record
