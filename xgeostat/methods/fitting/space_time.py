"""Fitting a space-time model by weighted least squares, from several seeded starts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.geometry.frame import PLANE
from xgeostat.kernels.covariance import covariance_at
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, NOT_CONVERGED, is_level
from xgeostat.methods.fitting.least_squares import bin_weights
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, slots, value_of
from xgeostat.models.base import Model, Nugget
from xgeostat.models.families import Exponential
from xgeostat.models.report import Report
from xgeostat.models.space_time import SPACE_TIME_FAMILIES, Separable, SpaceTime
from xgeostat.units import SECONDS_PER_DAY

AUTOMATIC = ("separable", "product_sum", "sum_metric")
_TRIED_STARTS, _ROUGH_STARTS = 40, 5
_NAMES = {kind: name for name, kind in SPACE_TIME_FAMILIES.items()}


@dataclass(frozen=True, eq=False)
class TimeEmpirical:
    """The bins that hold pairs."""

    distance: Floats
    days: Floats
    gamma: Floats
    count: Floats
    ways: Floats | None  # (bin, sample, 3): unit vectors that fan out over each bin, if it has a direction
    dimensions: int


def family_of(model: Any) -> type[SpaceTime] | None:
    if isinstance(model, str):
        spelled = {name.replace("_", ""): kind for name, kind in SPACE_TIME_FAMILIES.items()}
        return spelled.get(re.sub(r"[ _-]", "", model.lower()))
    return type(model) if isinstance(model, SpaceTime) else None


def starting_points(model: Any) -> list[Candidate]:
    """A family's name stands for a nugget plus an exponential in each of its parts."""
    entries = AUTOMATIC if isinstance(model, str) and model == "auto" else model
    found = []
    for entry in entries if isinstance(entries, list | tuple) and entries else [entries]:
        if (kind := family_of(entry)) is None:
            raise GeostatError(
                f"A variogram with time lags needs a space-time model, not {entry!r}. Choose from "
                f"{listing(SPACE_TIME_FAMILIES)}, or select one lag first, with .isel(time_lag=0)."
            )
        given = isinstance(entry, SpaceTime)
        arguments = dict.fromkeys(kind._part_names, Nugget(0) + Exponential(1, 1)) | dict.fromkeys(
            kind._number_names, 1.0
        )
        found.append(Candidate(_NAMES[kind], entry if given else kind(**arguments), given))
    return found


def _pins(fixed: Fixed, choices: list[Candidate]) -> dict[str, float | None]:
    """A name holds in every part, unless that is given as in "time.nugget"."""
    pins = dict(fixed) if isinstance(fixed, Mapping) else dict.fromkeys([fixed] if isinstance(fixed, str) else fixed)
    known: dict[str, None] = {}
    for model in (choice.model for choice in choices if isinstance(choice.model, SpaceTime)):
        for part, own in model._parts.items():
            known |= {f"{part}.{name}": None for slot in slots(own) for name in (slot.name, slot.label)}
        known |= dict.fromkeys(model._number_names)
    if unknown := [name for name in pins if name not in known and not any(key.endswith(f".{name}") for key in known)]:
        raise GeostatError(f"fixed names {listing(map(repr, unknown))}, but the model has only: {listing(known)}.")
    return {name: value and require_positive(f"fixed[{name!r}]", value) for name, value in pins.items()}


class _Problem:
    """The vector holds each part's shapes and amplitudes, then the family's numbers, all of a size near 1."""

    def __init__(self, data: TimeEmpirical, weights: str, choice: Candidate, pins: Mapping[str, float | None]) -> None:
        assert isinstance(choice.model, SpaceTime)
        self.data, self.given, self.relative, self.level = (
            data,
            choice.given,
            weights == "cressie",
            float(data.gamma.max()) or 1.0,
        )
        reach, span = float(data.distance.max()), float(data.days.max())
        self.weights = bin_weights(weights, np.hypot(data.distance, data.days * reach / span), data.count)
        self.roots = np.sqrt(self.weights / self.weights.sum())
        ways = np.array([[[0.0, 1, 0]]]) if data.ways is None else data.ways
        seconds = np.broadcast_to(data.days[:, None, None] * SECONDS_PER_DAY, (len(data.days), ways.shape[1], 1))
        self.lags = np.vstack(
            [np.zeros(4), np.concatenate([data.distance[:, None, None] * ways, seconds], 2).reshape(-1, 4)]
        )

        self.parts: dict[str, Parameters] = {}
        for name, part in choice.model._parts.items():
            own = {key.removeprefix(f"{name}."): value for key, value in pins.items()}
            lags = data.days if name == "time" else data.distance
            self.parts[name] = Parameters(
                Candidate(name, part, choice.given), own, lags[lags > 0].min(), lags.max(), longest=100
            )
        held = {name: pins[name] for name in choice.model._number_names if name in pins}
        if not choice.given and (bare := [name for name, value in held.items() if value is None]):
            raise GeostatError(f"A family's name gives {bare[0]!r} no value. Write fixed={{{bare[0]!r}: value}}.")
        self.start = type(choice.model)(**choice.model._arguments() | {k: v for k, v in held.items() if v is not None})
        # Unit, bounds and range of starts. The decay of Gneiting's family cannot be told from its time scale.
        ranges = {
            "k": (1 / self.level, 1e-6, 1e4, 0.3, 3),
            "speed": (reach / span, 1e-4, 1e4, 0.2, 5),
            "time_scale": (span, 1e-4, 1e3, 0.05, 1),
            "exponent": (1.0, 0.05, 2, 0.7, 1.8),
            "interaction": (min(1, 2 * vars(self.start).get("decay", 1) / data.dimensions), 1e-6, 1, 0.2, 0.9),
        }
        self.numbers = {name: ranges[name] for name in self.start._number_names if name in ranges and name not in held}

    def _heights(self, parameters: Parameters, name: str) -> Floats:
        """What an amplitude of 1 in the vector stands for."""
        level = 1.0 if name == "time" and isinstance(self.start, Separable) else self.level
        return np.array([level / (parameters.reach if slot.name == "slope" else 1.0) for slot in parameters.amplitudes])

    def model(self, x: Floats) -> SpaceTime:
        changes: dict[str, Any] = {}
        for name, parameters in self.parts.items():
            logs, amplitudes, x = np.split(x, np.cumsum([len(parameters.shapes), len(parameters.amplitudes)]))
            changes[name] = parameters.model(logs, amplitudes * self._heights(parameters, name))
        changes |= {
            name: float(entry[0] * np.exp(log)) for (name, entry), log in zip(self.numbers.items(), x, strict=True)
        }
        return self.start._replace(**changes)

    def _vector(self, shapes: Any, amplitudes: Any, numbers: Any) -> Floats:
        pieces = [piece for name, one in self.parts.items() for piece in (shapes(one), amplitudes(one, name))]
        return np.concatenate([*pieces, np.log([numbers(name, entry) for name, entry in self.numbers.items()])])

    def _bound(self, side: int) -> Floats:
        return self._vector(
            lambda one: one.bounds[side],
            lambda one, _: np.full(len(one.amplitudes), [0, np.inf][side]),
            lambda _, entry: entry[1 + side],
        )

    def misfit(self, x: Floats) -> Floats:
        covariances = covariance_at(self.model(x)._table(None if self.data.ways is None else PLANE), self.lags)
        fitted = covariances[0] - covariances[1:].reshape(len(self.roots), -1).mean(axis=1)
        return np.asarray(
            self.roots
            * (self.data.gamma - fitted)
            / (np.maximum(fitted, 1e-12 * self.level) if self.relative else self.level)
        )

    def _polish(self, x: Floats, most: int) -> Any:
        low, high = self._bound(0), self._bound(1)
        return least_squares(
            self.misfit, np.clip(x, low, high), bounds=(low, high), xtol=1e-10, ftol=1e-9, gtol=1e-10, max_nfev=most
        )

    def solve(self) -> tuple[float, Floats, bool]:
        random, lattices = np.random.default_rng(0), {one: one.starts(few=True) for one in self.parts.values()}
        starts = [
            self._vector(
                lambda one: lattices[one][random.integers(len(lattices[one]))],
                lambda one, _: (
                    random.uniform(0.1, 1, len(one.amplitudes))
                    * [0.2 if slot.name == "nugget" else 1 for slot in one.amplitudes]
                ),
                lambda _, entry: np.exp(random.uniform(*np.log(entry[3:]))),
            )
            for _ in range(_TRIED_STARTS)
        ]
        starts = sorted(starts, key=lambda x: float(np.sum(self.misfit(x) ** 2)))[:_ROUGH_STARTS]
        if self.given:
            own = self._vector(
                lambda one: one.encode(one.start),
                lambda one, name: [value_of(one.start, slot) for slot in one.amplitudes] / self._heights(one, name),
                lambda name, entry: max(vars(self.start)[name] / entry[0], entry[1]),
            )
            starts.append(own)
        x, converged = starts[0], True
        if len(x):
            found = self._polish(min((self._polish(x, 25) for x in starts), key=lambda found: found.cost).x, 400)
            further = found if found.success else self._polish(found.x, 100)
            # Along a level valley the parameters move on for ever, and the curve does not.
            x, converged = further.x, bool(further.success or further.cost > 0.995 * found.cost)
        objective = np.sum(self.misfit(x) ** 2) * self.weights.sum() * (1.0 if self.relative else self.level**2)
        return float(objective), x, converged

    def finished(self, x: Floats, free: bool) -> tuple[SpaceTime, list[str]]:
        """Without the dust of amplitudes that ran to 0, and the names of scales that ran off."""
        model = self.model(np.where((self._bound(0) == 0) & np.isinf(self._bound(1)) & (x < 1e-7), 0.0, x))
        if isinstance(model, Separable) and free and model.time.sill:
            model = Separable(model.space * model.time.sill, model.time * (1 / model.time.sill))
        runaway = [
            f"{name}.{slot.label}"
            for name, one in self.parts.items()
            for slot in one.shapes
            if slot.name == "scale"
            and vars(model)[name]._terms[slot.term]._amplitude
            and value_of(vars(model)[name], slot) > 0.99 * one.longest * one.reach
        ]
        return model, runaway


def fit_space_time(data: TimeEmpirical, choices: list[Candidate], weights: str, fixed: Fixed) -> tuple[Model, Report]:
    if not (data.days > 0).any():
        raise GeostatError(
            "The variogram has no pairs at a time lag above 0. Use time_lags that the data's steps give."
        )
    pins, outcomes = _pins(fixed, choices), {}
    for choice in choices:
        problem = _Problem(data, weights, choice, pins)
        outcomes[choice.label + "'" * (choice.label in outcomes)] = *problem.solve(), problem
    objective, x, converged, problem = min(outcomes.values(), key=lambda outcome: outcome[0])
    model, runaway = problem.finished(
        x, not any("psill" in name or ("nugget" in name and pins[name] != 0) for name in pins)
    )
    model._require_valid(data.dimensions)
    warnings = [
        f"{name} is at a bound of the fit: within these lags, that part does not level off, and variances may be far "
        "too small. Remove a trend or fix the scale, and check with cross_validate."
        for name in runaway
    ]
    at_once = (data.days == 0) & (data.distance > 0)
    if len(x) and at_once.any() and data.ways is None:
        fitted = model.variogram(data.distance[at_once])
        if is_level(data.gamma[at_once], data.count[at_once], fitted, 3):
            warnings.append(ALL_NUGGET)
    scores = {label: outcome[0] for label, outcome in outcomes.items()}
    return model, Report("wls", objective, converged, weights, (*warnings, *[NOT_CONVERGED] * (not converged)), scores)
