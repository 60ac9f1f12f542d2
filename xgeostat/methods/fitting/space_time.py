"""Fitting a space-time model by weighted least squares, from several seeded starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.geometry.frame import PLANE
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, NOT_CONVERGED, is_level
from xgeostat.methods.fitting.least_squares import bin_weights
from xgeostat.methods.fitting.parameters import (
    Candidate,
    Fixed,
    Parameters,
    Pins,
    as_pins,
    primed,
    refuse_unknown,
    slot_names,
)
from xgeostat.models import internal
from xgeostat.models.base import Model, Nugget, registered, registered_name
from xgeostat.models.covariance import bind
from xgeostat.models.families import Exponential
from xgeostat.models.report import Report
from xgeostat.models.slots import value_of
from xgeostat.models.space_time import Separable, SpaceTime, VariogramSizes, family_of
from xgeostat.models.table import require_valid
from xgeostat.units import SECONDS_PER_DAY

AUTOMATIC = ("separable", "product_sum", "sum_metric")
# So many starts are drawn, and the best of them are polished a little before one is polished in full.
_TRIED_STARTS = 40
_ROUGH_STARTS = 5


@dataclass(frozen=True, eq=False)
class TimeEmpirical:
    """The bins that hold pairs, of a variogram with time lags."""

    distance: Floats
    days: Floats
    gamma: Floats
    count: Floats
    ways: Floats | None  # (bin, sample, 3): unit vectors that fan out over each bin, if it has a direction
    dimensions: int


class _Outcome(NamedTuple):
    """The best fit of one candidate."""

    problem: "_Problem"
    x: Floats
    objective: float
    converged: bool


def starting_points(model: object) -> list[Candidate]:
    """The space-time models that the argument `model` stands for.

    A family's name stands for a nugget plus an exponential in each of its parts.
    """
    if isinstance(model, str) and model == "auto":
        model = AUTOMATIC
    if isinstance(model, list | tuple) and model:
        return [_candidate(entry) for entry in model]
    return [_candidate(model)]


def _candidate(entry: object) -> Candidate:
    family = family_of(entry)
    if family is None:
        raise GeostatError(
            f"A variogram with time lags needs a space-time model, not {entry!r}. Choose from "
            f"{listing(registered(SpaceTime))}, or select one lag first, with .isel(time_lag=0)."
        )
    if isinstance(entry, SpaceTime):
        return Candidate(registered_name(family), entry, given=True)
    placeholder = internal.space_time_placeholder(family, Nugget(0) + Exponential(1, 1))
    return Candidate(registered_name(family), placeholder, given=False)


def _pinned(fixed: Fixed, choices: list[Candidate]) -> Pins:
    """The argument `fixed`, checked. A name holds in every part, unless that is given as in "time.nugget"."""
    pins = as_pins(fixed)
    known: list[str] = []
    for choice in choices:
        assert isinstance(choice.model, SpaceTime)
        for part_name, part in internal.parts(choice.model).items():
            known += [f"{part_name}.{name}" for name in slot_names(part)]
        known += internal.numbers(choice.model)

    def is_known(name: str) -> bool:
        return name in known or any(key.endswith(f".{name}") for key in known)

    refuse_unknown([name for name in pins if not is_known(name)], known)
    for name, value in pins.items():
        if value:
            pins[name] = require_positive(f"fixed[{name!r}]", value)
    return pins


def _with_pinned_numbers(model: SpaceTime, given: bool, pins: Pins) -> SpaceTime:
    """The starting model with the values that the pins give to the family's own numbers."""
    numbers = internal.numbers(model)
    for name in numbers:
        if name not in pins:
            continue
        value = pins[name]
        if value is not None:
            numbers[name] = value
        elif not given:
            raise GeostatError(f"A family's name gives {name!r} no value. Write fixed={{{name!r}: value}}.")
    return type(model)(**internal.parts(model), **numbers)


def _sample_lags(data: TimeEmpirical) -> Floats:
    """Rows (east, north, up, seconds): the lag 0, then the samples of each bin."""
    ways = data.ways
    if ways is None:  # anisotropy is then ignored, so any one direction will do
        ways = np.array([[[0.0, 1, 0]]])
    in_space = data.distance[:, None, None] * ways
    seconds = np.broadcast_to(data.days[:, None, None] * SECONDS_PER_DAY, (len(data.days), ways.shape[1], 1))
    return np.vstack([np.zeros(4), np.concatenate([in_space, seconds], axis=2).reshape(-1, 4)])


class _Problem:
    """The fit of one candidate.

    The vector x holds each part's shapes and amplitudes, then the logarithms of the family's numbers. All are of a
    size near 1.
    """

    def __init__(self, data: TimeEmpirical, weights: str, choice: Candidate, pins: Pins) -> None:
        assert isinstance(choice.model, SpaceTime)
        self.data = data
        self.given = choice.given
        self.relative = weights == "cressie"
        self.level = float(data.gamma.max()) or 1.0
        reach = float(data.distance.max())
        span = float(data.days.max())
        self.weights = bin_weights(weights, np.hypot(data.distance, data.days * reach / span), data.count)
        self.roots = np.sqrt(self.weights / self.weights.sum())
        self.lags = _sample_lags(data)
        self.frame = None if data.ways is None else PLANE

        self.parts: dict[str, Parameters] = {}
        for name, part in internal.parts(choice.model).items():
            own_pins = {key.removeprefix(f"{name}."): value for key, value in pins.items()}
            lags = data.days if name == "time" else data.distance
            candidate = Candidate(name, part, choice.given)
            self.parts[name] = Parameters(candidate, own_pins, lags[lags > 0].min(), lags.max(), longest=100)
        self.start = _with_pinned_numbers(choice.model, choice.given, pins)
        searches = internal.number_slots(self.start, VariogramSizes(self.level, reach, span, data.dimensions))
        self.numbers = {name: search for name, search in searches.items() if name not in pins}
        self.low, self.high = self._bounds()

    def model(self, x: Floats) -> SpaceTime:
        changes: dict[str, Model | float] = {}
        rest = x
        for name, part in self.parts.items():
            logs, amplitudes, rest = np.split(rest, np.cumsum([len(part.shapes), len(part.amplitudes)]))
            changes[name] = part.model(logs, amplitudes * self._amplitude_units(name))
        for (name, search), log in zip(self.numbers.items(), rest, strict=True):
            changes[name] = float(search.unit * np.exp(log))
        return internal.with_arguments(self.start, changes)

    def misfit(self, x: Floats) -> Floats:
        """The weighted residual of each bin."""
        covariances = bind(self.model(x), self.frame).at_lags(self.lags)
        fitted = covariances[0] - covariances[1:].reshape(len(self.roots), -1).mean(axis=1)
        weighted = self.roots * (self.data.gamma - fitted)
        if self.relative:
            return np.asarray(weighted / np.maximum(fitted, 1e-12 * self.level))
        return np.asarray(weighted / self.level)

    def solve(self) -> _Outcome:
        generator = np.random.default_rng(0)
        lattices = {name: part.starts(few=True) for name, part in self.parts.items()}
        drawn = [self._random_start(generator, lattices) for _ in range(_TRIED_STARTS)]
        starts = sorted(drawn, key=self._cost)[:_ROUGH_STARTS]
        if self.given:
            starts.append(self._own_start())
        x = starts[0]
        converged = True
        if len(x):
            rough = min((self._polish(start, 25) for start in starts), key=lambda found: found.cost)
            found = self._polish(rough.x, 400)
            further = found
            if not found.success:
                further = self._polish(found.x, 100)
            x = further.x
            # Along a level valley the parameters move on for ever, and the curve does not.
            converged = bool(further.success or further.cost > 0.995 * found.cost)
        objective = self._cost(x) * self.weights.sum()
        if not self.relative:
            objective *= self.level**2
        return _Outcome(self, x, float(objective), converged)

    def finished(self, x: Floats, may_rescale: bool) -> SpaceTime:
        """The model of a solution, without the dust of amplitudes that ran to 0.

        With `may_rescale`, a separable model gets all its sill in space.
        """
        is_amplitude = (self.low == 0) & np.isinf(self.high)
        model = self.model(np.where(is_amplitude & (x < 1e-7), 0.0, x))
        if isinstance(model, Separable) and may_rescale and model.time.sill:
            return Separable(model.space * model.time.sill, model.time * (1 / model.time.sill))
        return model

    def runaway_scales(self, model: SpaceTime) -> list[str]:
        """The names of the scales that ended on their upper bound, in terms that are in use."""
        names = []
        for name, fitted in internal.parts(model).items():
            part = self.parts[name]
            for slot in part.shapes:
                in_use = internal.amplitude(internal.terms(fitted)[slot.term]) != 0
                if slot.is_length and in_use and value_of(fitted, slot) > 0.99 * part.longest * part.reach:
                    names.append(f"{name}.{slot.label}")
        return names

    def _cost(self, x: Floats) -> float:
        return float(np.sum(self.misfit(x) ** 2))

    def _amplitude_units(self, name: str) -> Floats:
        """What an amplitude of 1 in the vector stands for, for each free amplitude of a part."""
        part = self.parts[name]
        is_correlation = name == "time" and isinstance(self.start, Separable)
        level = 1.0 if is_correlation else self.level
        return np.array([level / part.reach if slot.name == "slope" else level for slot in part.amplitudes])

    def _bounds(self) -> tuple[Floats, Floats]:
        low = []
        high = []
        for part in self.parts.values():
            lowest_logs, highest_logs = part.bounds
            low += [lowest_logs, np.zeros(len(part.amplitudes))]
            high += [highest_logs, np.full(len(part.amplitudes), np.inf)]
        low.append(np.log([search.low for search in self.numbers.values()]))
        high.append(np.log([search.high for search in self.numbers.values()]))
        return np.concatenate(low), np.concatenate(high)

    def _random_start(self, generator: np.random.Generator, lattices: dict[str, list[Floats]]) -> Floats:
        """A vector with each part's shapes drawn from its lattice, and all else from a likely range."""
        pieces = []
        for name, part in self.parts.items():
            lattice = lattices[name]
            pieces.append(lattice[generator.integers(len(lattice))])
            largest = [0.2 if slot.name == "nugget" else 1 for slot in part.amplitudes]
            pieces.append(generator.uniform(0.1, 1, len(largest)) * largest)
        numbers = [np.exp(generator.uniform(*np.log(search.starts))) for search in self.numbers.values()]
        return np.concatenate([*pieces, np.log(numbers)])

    def _own_start(self) -> Floats:
        """The vector of the model that the user gave."""
        pieces = []
        for name, part in self.parts.items():
            amplitudes = np.array([value_of(part.start, slot) for slot in part.amplitudes])
            pieces += [part.encode(part.start), amplitudes / self._amplitude_units(name)]
        given = internal.numbers(self.start)
        numbers = [max(given[name] / search.unit, search.low) for name, search in self.numbers.items()]
        return np.concatenate([*pieces, np.log(numbers)])

    def _polish(self, x: Floats, most_evaluations: int) -> OptimizeResult:
        return least_squares(
            self.misfit,
            np.clip(x, self.low, self.high),
            bounds=(self.low, self.high),
            xtol=1e-10,
            ftol=1e-9,
            gtol=1e-10,
            max_nfev=most_evaluations,
        )


def fit_space_time(data: TimeEmpirical, choices: list[Candidate], weights: str, fixed: Fixed) -> tuple[Model, Report]:
    """The space-time candidate that fits the bins best, and the report of its fit."""
    if not (data.days > 0).any():
        raise GeostatError(
            "The variogram has no pairs at a time lag above 0. Use time_lags that the data's steps give."
        )
    pins = _pinned(fixed, choices)
    outcomes: dict[str, _Outcome] = {}
    for choice in choices:
        outcomes[primed(choice.label, outcomes)] = _Problem(data, weights, choice, pins).solve()
    best = min(outcomes.values(), key=lambda outcome: outcome.objective)
    holds_an_amplitude = any("psill" in name or ("nugget" in name and value != 0) for name, value in pins.items())
    model = best.problem.finished(best.x, may_rescale=not holds_an_amplitude)
    require_valid(model, data.dimensions)

    warnings = [
        f"{name} is at a bound of the fit: within these lags, that part does not level off, and variances may be far "
        "too small. Remove a trend or fix the scale, and check with cross_validate."
        for name in best.problem.runaway_scales(model)
    ]
    if len(best.x) and _is_level_in_space(data, model):
        warnings.append(ALL_NUGGET)
    if not best.converged:
        warnings.append(NOT_CONVERGED)
    scores = {label: outcome.objective for label, outcome in outcomes.items()}
    return model, Report("wls", best.objective, best.converged, weights, tuple(warnings), scores)


def _is_level_in_space(data: TimeEmpirical, model: SpaceTime) -> bool:
    """Whether the bins at a time lag of 0 show no spatial structure. Bins with directions are not judged."""
    at_once = (data.days == 0) & (data.distance > 0)
    if data.ways is not None or not at_once.any():
        return False
    return is_level(data.gamma[at_once], data.count[at_once], model.variogram(data.distance[at_once]), 3)
