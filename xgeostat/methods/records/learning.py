"""Learning each place's mean and cycles, and the covariance between places, from a table with gaps."""

import numpy as np
from scipy.spatial.distance import cdist

from xgeostat._types import Floats, Integers
from xgeostat.kernels.neighbors.ordering import max_min_order
from xgeostat.methods.records.anomalies import covariance
from xgeostat.methods.records.conditional import Conditional, conjugate_gradients, inverse
from xgeostat.methods.records.persistence import Persistence, filled_in_time, precision_in_time
from xgeostat.models.adaptive.record import AnomalyModel, LearntPlaces

# The covariance that distance explains counts as much as this many steps of data.
_PRIOR_STEPS = 150
# A longer record can weigh more parents.
_FEWEST_PARENTS = 16
_MOST_PARENTS = 32
# More rounds of expectation-maximisation fit the table's own noise.
_ROUNDS = 2
_LEAST_PRIOR = 1e-4
# Each solve for the means sets out from the one before, so none needs to be close.
_TOLERANCE = 0.1


class Learner:
    """Holds what has been learnt so far of a table (step, place), in which every step and place has a value.

    The means of nearby places are taken to be alike in the way that their anomalies are, so a place with a short
    record leans on its neighbours.
    """

    def __init__(self, values: Floats, points: Floats, model: AnomalyModel) -> None:
        self.order = max_min_order(points)
        self.points = points
        self.level = float(np.nanmean(values))
        self.values = values - self.level
        self.missing = np.isnan(values)
        self.prior = covariance(model, cdist(points, points))
        self.covariance = self.prior
        self.gaps = Conditional(inverse(self.prior), self.missing)

    def learn_means(self, terms: Floats) -> None:
        """Start afresh with a mean that has these terms (step, term)."""
        self.terms = terms
        self.coefficients = np.zeros((terms.shape[1], len(self.points)))
        self.spreads = np.ones(len(terms))
        self.priors = np.ones(terms.shape[1])  # the variance of each term's coefficients, over that of the anomalies
        self._solve_means()
        self._update_means()
        self._update_means()

    def learn_covariance(self, lasting: Persistence, ticks: Floats) -> None:
        """Move the covariance towards that of what is new at each step. Calm and stormy steps count alike."""
        in_time = precision_in_time(lasting, ticks) if lasting else None
        for remaining in reversed(range(_ROUNDS)):
            scaled = self.scaled(in_time)
            weighted = scaled if in_time is None else in_time @ scaled
            total = scaled.T @ weighted + self.gaps.summed_covariance + _PRIOR_STEPS * self.prior
            self.covariance = total / (len(scaled) + _PRIOR_STEPS)
            if remaining:
                self.gaps = Conditional(precision_of(*self._regressions()), self.missing)
                self._update_means()

    def scaled(self, in_time: Floats | None) -> Floats:
        """The anomalies, filled with this precision in time if any, over each step's standard deviation."""
        scaled = self.anomalies / np.sqrt(self.spreads)[:, None]
        return scaled if in_time is None else filled_in_time(self.gaps, scaled, in_time)

    def estimates(self, in_time: Floats | None = None) -> Floats:
        """The table, filled with what has been learnt before the covariance."""
        return self.level + self.terms @ self.coefficients + np.sqrt(self.spreads)[:, None] * self.scaled(in_time)

    def places(self) -> LearntPlaces:
        """What has been learnt."""
        parents, weights, variances = self._regressions()
        coefficients = self.coefficients.T.copy()
        coefficients[:, 0] += self.level
        counts = np.sum(~self.missing, axis=0)
        doubts = np.sum(self.priors / (1 + np.outer(counts, self.priors)), axis=1)
        return LearntPlaces(self.points.copy(), coefficients, doubts, parents, weights, variances * self.spreads.mean())

    def _regressions(self) -> tuple[Integers, Floats, Floats]:
        count = np.clip(round(2 * len(self.values) ** 0.5), _FEWEST_PARENTS, _MOST_PARENTS)
        return _regressions(self.covariance, self.order, int(count))

    def _update_means(self) -> None:
        roughness = np.sum(self.coefficients @ self.gaps.precision * self.coefficients, axis=1)
        self.priors = np.maximum(roughness / len(self.points) / self.spreads.mean(), _LEAST_PRIOR)
        self._solve_means()

    def _solve_means(self) -> None:
        """Generalised least squares for all places at once, so that a warm decade does not pass for a warm station."""
        gaps = self.gaps
        precision = gaps.precision
        weighted = self.terms * (self.spreads.mean() / self.spreads)[:, None]
        of_a_step = precision - precision @ gaps.summed_covariance @ precision / len(self.terms)
        sizes = np.sum(weighted * self.terms, axis=0)
        # One inverse serves all harmonics, since it only sets the pace.
        of_mean = inverse(sizes[0] * of_a_step + precision / self.priors[0])
        of_cycles = of_mean
        if len(sizes) > 1:
            of_cycles = inverse(sizes[0] * of_a_step + precision / self.priors[1:].max())
        paces = (sizes[0] + 1 / self.priors[1:].max(initial=_LEAST_PRIOR)) / (sizes[1:] + 1 / self.priors[1:])

        def product(coefficients: Floats) -> Floats:
            fitted = weighted.T @ gaps.filled(self.terms @ coefficients)
            return np.asarray((fitted + coefficients / self.priors[:, None]) @ precision)

        def precondition(rows: Floats) -> Floats:
            return np.vstack([rows[:1] @ of_mean, paces[:, None] * rows[1:] @ of_cycles])

        anomalies = gaps.filled(self.values - self.terms @ self.coefficients)
        target = (weighted.T @ anomalies - self.coefficients / self.priors[:, None]) @ precision
        self.coefficients = self.coefficients + conjugate_gradients(product, precondition, target, _TOLERANCE)
        self.anomalies = gaps.filled(self.values - self.terms @ self.coefficients)
        self.spreads = gaps.spreads(self.anomalies)


def precision_of(parents: Integers, weights: Floats, variances: Floats) -> Floats:
    """The inverse of the covariance that the regressions of `LearntPlaces` stand for."""
    factor = np.eye(len(parents))
    np.subtract.at(factor, (np.arange(len(parents))[:, None], parents), weights)
    factor /= np.sqrt(variances)[:, None]
    return factor.T @ factor


def _regressions(matrix: Floats, order: Integers, count: int) -> tuple[Integers, Floats, Floats]:
    """Parents, weights and variances: each place regressed on the earlier ones in `order` that are most like it.

    Leaving out the other places also drops the chance correlations of a short record.
    """
    ranks = np.argsort(order)
    deviations = np.sqrt(matrix.diagonal())
    unlikeness = np.where(ranks < ranks[:, None], -matrix / deviations, np.inf)
    parents = np.argsort(unlikeness, axis=1, kind="stable")[:, :count]
    is_real = np.isfinite(np.take_along_axis(unlikeness, parents, axis=1))
    among = matrix[parents[:, :, None], parents[:, None, :]]
    among = np.where(is_real[:, :, None] & is_real[:, None, :], among, np.eye(parents.shape[1]))
    towards = np.take_along_axis(matrix, parents, axis=1) * is_real
    weights = np.linalg.solve(among, towards[..., None])[..., 0]
    variances = matrix.diagonal() - np.sum(weights * towards, axis=1)
    return parents, weights, np.maximum(variances, 1e-12 * matrix.diagonal())
