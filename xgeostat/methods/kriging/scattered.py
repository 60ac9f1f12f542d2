"""Giving targets their times, for kriging from reports that are tagged with theirs."""

import dataclasses
from collections.abc import Sequence

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.kriging.block_covariates import SourceGrid
from xgeostat.methods.kriging.predictor import Predictor
from xgeostat.methods.observations import of_steps
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.status import Status


class _Timed(Predictor):
    """Passes targets on to another predictor, once they have their times."""

    def __init__(self, inner: Predictor) -> None:
        super().__init__(inner.recipe, inner.warp)
        self.inner = inner
        self.steps = inner.steps
        self.searches = inner.searches
        self.sites = inner.sites


class AtMoments(_Timed):
    """Predicts all targets at each moment: one instant, or several whose mean is wanted.

    `rows` (moment, step of the data) says where each prediction stands among the steps of the result.
    """

    def __init__(self, inner: Predictor, moments: Sequence[Floats], rows: Integers) -> None:
        super().__init__(inner)
        self.moments = moments
        self.rows = rows
        self.steps = rows.size

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        out = Prediction.failed((self.steps, len(targets)), Status.MASKED)
        for instants, rows in zip(self.moments, self.rows, strict=True):
            timed = supports.tagged(targets.supports, instants)
            variances = self.covariance.within(timed) if len(instants) > 1 else targets.variances
            at_moment = dataclasses.replace(targets.at(rows), supports=timed, variances=variances)
            out.put(rows, self.inner.predict(at_moment, of_steps(wanted, rows)))
        return out


class AtOwnTimes(_Timed):
    """Predicts each target at a time of its own, which comes as its last covariate."""

    def described(
        self, where: Supports, covariates: list[Floats], grids: Sequence[SourceGrid] = ()
    ) -> tuple[Supports, Floats]:
        where, drift = super().described(where, covariates[:-1], grids)
        return supports.tagged(where, covariates[-1].T), drift

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        # A target without a time is flagged as one without a position.
        centers = targets.centers + 0 * targets.supports.tags
        return self.inner.predict(dataclasses.replace(targets, centers=centers), wanted)
