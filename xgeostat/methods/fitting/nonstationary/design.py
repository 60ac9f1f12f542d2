"""A model that changes from place to place, as a function of one vector of free numbers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.fitting.nonstationary.bases import SPACE, Basis, FlowBasis, SurfaceBasis, spread_knots, spread_of
from xgeostat.methods.fitting.parameters import Parameters
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.nonstationary import parts
from xgeostat.models.nonstationary.deformed import Deformed
from xgeostat.models.nonstationary.surfaces import Ellipses, Surface
from xgeostat.models.nonstationary.varying import Varying
from xgeostat.models.placement import Source, split_columns
from xgeostat.models.slots import value_of

# An amplitude is this share of the data's variance times exp(u) − 1: it can reach 0, yet ranges over decades.
_KNEE = 0.02
_MOST_U = 14.0
# An axis of weight 1 spreads the sites as far as they lie apart. It may shrink or stretch them by this factor.
_AXIS_FACTOR = 1e3
_AXIS_STARTS = (0.1, 0.5, 2.0, 8.0)
_SCALE_STARTS = (1.0, 0.1, 0.3, 3.0, 10.0)
# No step of a deformation may change a lag by more than this share of it. From 1 on, it could fold.
_STEEPEST = 0.9


class Wanted(NamedTuple):
    """What is to vary, by the names of sources and the word "space"."""

    varying: Mapping[str, tuple[str, ...]] = {}  # for "sd", "scale", "anisotropy" and "nugget"
    deformation: tuple[str, ...] = ()
    given: Model | None = None  # a start that varies already, and whose inner model is fitted
    holds_axes: bool = False  # the weights of that start stay as they are

    @property
    def is_smooth(self) -> bool:
        return any(SPACE in names for names in (*self.varying.values(), self.deformation))

    @property
    def turns(self) -> bool:
        """Whether it gives the level directions a meaning of its own."""
        return "anisotropy" in self.varying or SPACE in self.deformation


class Design:
    """The vector holds the shapes and amplitudes of a plain model, the weights of axes, and the bases' numbers."""

    def __init__(self, sample: Sample, parameters: Parameters, wanted: Wanted, sources: Sequence[Source]) -> None:
        self.parameters = parameters
        self.wanted = wanted
        self.variance = sample.variance
        self.units = {source.name: source.units for source in sources}
        present = sample.data.valid.any(axis=0)
        points = sample.data.supports.nodes[present]
        columns = split_columns(sources, sample.data.supports.sources[present]) if sources else {}
        by_name = {source.name: source for source in sources if source.role == "number"}
        knots = spread_knots(points, sample.space) if wanted.is_smooth else None

        #: The weight of each free axis when its number is 0.
        self.axes = {} if wanted.given is None or wanted.holds_axes else parts.axes(wanted.given)
        for name in wanted.deformation:
            if name != SPACE:
                self.axes[name] = sample.spacing / spread_of(by_name[name], columns[by_name[name]][:, 0])
        self.flow = None
        if knots is not None and SPACE in wanted.deformation:
            self.flow = FlowBasis(knots, points, sample.space)
        self.surfaces: dict[str, SurfaceBasis] = {}
        for what, names in wanted.varying.items():
            linear = [by_name[name] for name in names if name != SPACE]
            bumps = knots if SPACE in names else None
            basis = SurfaceBasis(linear, bumps, points, columns, centered=what != "anisotropy")
            self.surfaces |= dict.fromkeys([what] if basis.centered else ["sine", "cosine"], basis)
        self._lay_out()

    def _lay_out(self) -> None:
        """Settle where each part lies in the vector, its bounds and its prior."""
        bases: dict[str, Basis] = dict(self.surfaces)
        if self.flow is not None:
            bases["flow"] = self.flow
        amplitudes = len(self.parameters.amplitudes)
        sizes = {"shapes": len(self.parameters.shapes), "amplitudes": amplitudes, "axes": len(self.axes)}
        self.unpenalized = sum(sizes.values())
        sizes |= {name: len(basis.smooth) for name, basis in bases.items()}
        ends = itertools.accumulate(sizes.values())
        self.spans = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
        self.size = sum(sizes.values())

        self.low = np.full(self.size, -np.inf)
        self.high = np.full(self.size, np.inf)
        self.low[self.spans["shapes"]], self.high[self.spans["shapes"]] = self.parameters.bounds
        self.low[self.spans["amplitudes"]] = 0.0
        self.high[self.spans["amplitudes"]] = _MOST_U
        self.low[self.spans["axes"]] = -math.log(_AXIS_FACTOR)
        self.high[self.spans["axes"]] = math.log(_AXIS_FACTOR)

        smooth = {name: np.flatnonzero(basis.smooth) + self.spans[name].start for name, basis in bases.items()}
        if "sine" in smooth:  # one prior for both, so that no direction is favoured
            smooth["sine"] = np.append(smooth["sine"], smooth.pop("cosine"))
        #: The indices of each set of numbers that share a prior, whose width the data choose.
        self.smooth_groups = [indices for indices in smooth.values() if len(indices)]

    def encode(self, plain: Model) -> Floats:
        """The vector of a plain model over which nothing varies yet."""
        x = np.zeros(self.size)
        x[self.spans["shapes"]] = self.parameters.encode(plain)
        for at, slot in enumerate(self.parameters.amplitudes, self.spans["amplitudes"].start):
            share = value_of(plain, slot) / self.variance
            if slot.name == "nugget" and "nugget" in self.surfaces:  # a nugget of 0 would stay so, whatever its factor
                share = max(share, _KNEE)
            x[at] = min(math.log1p(share / _KNEE), _MOST_U)
        return x

    def starts(self, plain: Model) -> list[Floats]:
        """Vectors to set out from: with several weights of new axes, or several scales of a start that varies."""
        if self.wanted.given is not None:
            factors = _SCALE_STARTS if any(slot.is_length for slot in self.parameters.shapes) else [1.0]
            return [self.encode(internal.stretched(plain, factor)) for factor in factors]
        starts = []
        for weight in _AXIS_STARTS if self.axes else [1.0]:
            starts.append(self.encode(plain))
            starts[-1][self.spans["axes"]] = math.log(weight)
        return starts

    def scaled(self, x: Floats, factor: float) -> Floats:
        """The vector with its free amplitudes multiplied."""
        out = x.copy()
        span = self.spans["amplitudes"]
        out[span] = np.minimum(np.log1p(factor * np.expm1(x[span])), _MOST_U)
        return out

    def plain(self, x: Floats) -> Model:
        """The model inside."""
        amplitudes = _KNEE * self.variance * np.expm1(x[self.spans["amplitudes"]])
        return self.parameters.model(x[self.spans["shapes"]], amplitudes)

    def model(self, x: Floats, *, held: bool = False) -> Model | None:
        """The whole model, or None if its deformation could fold. `held` keeps its surfaces within the data's span."""
        model = self.plain(x)
        if held:
            model = self.parameters.normalized(model)
        axes = self._weights(x)
        if self.wanted.given is not None:
            return parts.with_inner(self.wanted.given, model, axes)
        if self.wanted.deformation:
            flow = None if self.flow is None else self.flow.flow(x[self.spans["flow"]])
            if flow is not None and flow.steepness > _STEEPEST:
                return None
            model = parts.with_units(Deformed(model, coordinates=flow, axes=axes), self.units)
        if self.surfaces:
            model = self._varying(model, self._surfaces(x, held))
        return model

    def numbers(self, x: Floats) -> dict[str, float]:
        """The fitted numbers that mean something on their own, by name."""
        plain = self.plain(x)
        found = {slot.label: value_of(plain, slot) for slot in (*self.parameters.amplitudes, *self.parameters.shapes)}
        found |= {f"axes[{name}]": weight for name, weight in self._weights(x).items()}
        for what, surface in self._surfaces(x, held=False).items():
            found |= {f"{what}[{slope.name}]": slope.weight for slope in surface.slopes}
        return found

    def _weights(self, x: Floats) -> dict[str, float]:
        logs = x[self.spans["axes"]]
        return {name: unit * math.exp(log) for (name, unit), log in zip(self.axes.items(), logs, strict=True)}

    def _surfaces(self, x: Floats, held: bool) -> dict[str, Surface]:
        surfaces = {what: basis.surface(x[self.spans[what]]) for what, basis in self.surfaces.items()}
        if held:
            return {what: self.surfaces[what].held(surface) for what, surface in surfaces.items()}
        return surfaces

    def _varying(self, inner: Model, surfaces: dict[str, Surface]) -> Varying:
        ellipses = None
        if "sine" in surfaces:
            ellipses = Ellipses(surfaces["sine"], surfaces["cosine"])
        nugget: Surface | float | None = surfaces.get("nugget")
        if nugget is None and "sd" in surfaces and parts.has_nugget(inner):
            nugget = 1.0
        return Varying(inner, sd=surfaces.get("sd", 1), scale=surfaces.get("scale", 1), azimuth=ellipses, nugget=nugget)
