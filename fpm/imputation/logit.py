"""The multinomial logit, and draws of its coefficients and of levels."""

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from statsmodels.discrete.discrete_model import MNLogit

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.errors import FpmError
from fpm.imputation.predictors import PRIOR_SD

# Normal priors on log odds, too wide to matter unless a level is rare or perfectly predicted.
_PRIOR_SD_OF_THE_CONSTANT = 10.0
# A coefficient with a larger standard error may have a skewed posterior.
_NEARLY_NORMAL = 0.5
_SLICE_STEPS = 30


class _WeightedLogit(MNLogit):
    """statsmodels' model, with case weights and the priors. Coefficients go level by level."""

    def __init__(self, level: Ints, columns: Floats, weights: Floats) -> None:
        super().__init__(level, columns, check_rank=False, hasconst=True)
        self.case_weights = weights
        spreads = np.append(_PRIOR_SD_OF_THE_CONSTANT, np.full(columns.shape[1] - 1, PRIOR_SD))
        self.precision = np.tile(spreads**-2, level.max())

    def cdf(self, log_odds: Floats) -> Floats:
        return np.asarray(softmax(_with_reference(log_odds), axis=1))

    def loglike(self, params: Floats) -> float:
        logs = log_softmax(_with_reference(_log_odds(self.exog, params)), axis=1)
        own = np.einsum("nj,nj->n", logs, self.wendog)
        return float(self.case_weights @ own - self.precision @ params**2 / 2)

    def score(self, params: Floats) -> Floats:
        residuals = (self.wendog - self.cdf(_log_odds(self.exog, params)))[:, 1:]
        return np.ravel((residuals.T * self.case_weights) @ self.exog) - self.precision * params

    def hessian(self, params: Floats) -> Floats:
        chances = self.cdf(_log_odds(self.exog, params)).T[1:]
        blocks = [
            [
                (self.exog.T * (self.case_weights * one * (other - (j == k)))) @ self.exog
                for k, other in enumerate(chances)
            ]
            for j, one in enumerate(chances)
        ]
        return np.asarray(np.block(blocks) - np.diag(self.precision))


class Posterior:
    """What the patients with a known `level` say about the coefficients."""

    def __init__(self, level: Ints, columns: Floats, weights: Floats) -> None:
        self._model = _WeightedLogit(level, columns, weights)
        self.mode = self._climb()
        self.root = np.linalg.cholesky(np.linalg.inv(-self._model.hessian(self.mode)))

    def chances(self, columns: Floats, coefficients: Floats) -> Floats:
        """Return each patient's probability of each level."""
        return self._model.cdf(_log_odds(columns, coefficients))

    def draw_levels(
        self, columns: Floats, random: np.random.Generator, barred: Bools | None = None
    ) -> Ints:
        """Draw coefficients, and then for each row of `columns` a level that is not `barred`."""
        log_odds = _with_reference(_log_odds(columns, self._draw_coefficients(random)))
        if barred is not None:
            log_odds[barred] = -np.inf
        running = softmax(log_odds, axis=1).cumsum(axis=1)
        return np.asarray((running[:, :-1] < random.random((len(columns), 1))).sum(axis=1))

    def _climb(self) -> Floats:
        """Use Newton's method, halving any step that goes downhill."""
        model, params = self._model, np.zeros(len(self._model.precision))
        height = model.loglike(params)
        for _ in range(200):
            score = model.score(params)
            step = np.linalg.solve(-model.hessian(params), score)
            if score @ step < 1e-6:
                return np.asarray(params + step)
            while (there := model.loglike(params + step)) < height - 1e-12 * abs(height):
                step = step / 2
            params, height = params + step, there
        raise FpmError(advice("The imputation model did not converge. Give {using} fewer columns."))

    def _draw_coefficients(self, random: np.random.Generator) -> Floats:
        """Draw from the normal approximation, and correct it where it may be poor.

        With a rare or perfectly predicted level it reaches coefficients that the data rule out,
        and would impute that level far too often. Elliptical slice sampling (Murray, Adams and
        MacKay 2010) moves the draw into the exact posterior.
        """
        point = random.standard_normal(len(self.mode))
        if np.linalg.norm(self.root, axis=1).max() < _NEARLY_NORMAL:
            return np.asarray(self.mode + self.root @ point)

        def above_normal(place: Floats) -> Any:
            return self._model.loglike(self.mode + self.root @ place) + place @ place / 2

        height = above_normal(point)
        for _ in range(_SLICE_STEPS):
            other, floor = random.standard_normal(len(point)), height - random.exponential()
            angle = random.uniform(0, 2 * np.pi)
            bracket = [angle - 2 * np.pi, angle]
            while (
                height := above_normal(tried := point * np.cos(angle) + other * np.sin(angle))
            ) < floor:
                bracket[int(angle > 0)] = angle
                angle = random.uniform(bracket[0], bracket[1])
            point = tried
        return np.asarray(self.mode + self.root @ point)


def _log_odds(columns: Floats, coefficients: Floats) -> Floats:
    return columns @ coefficients.reshape(-1, columns.shape[1]).T


def _with_reference(log_odds: Floats) -> Floats:
    return np.column_stack([np.zeros(len(log_odds)), log_odds])
