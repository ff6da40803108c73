"""One group's surface in the automatic model: the average of six fits of set smoothness."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, triangular_factor
from fpm.errors import FpmError
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.basis import Basis
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.panels import CLOCKS
from fpm.model.log_hazard.penalised import Peak, Penalty
from fpm.model.smooths.laml import Criterion, Smoothed
from fpm.model.smooths.margins import Margin
from fpm.model.smooths.priors import WIDER_FOR_THE_LEVEL
from fpm.model.smooths.shifted import AGE, Shift

CLOCK = CLOCKS["shifted_log"]
_KNOTS = 8
_SHORTEST_SPAN = 5.0
_PRIOR_SD = 2.0
# Within a thousandth of a standard error of each maximum.
_NEAR_ENOUGH = 1e-6
# The prior SD of the gentlest curve in time, and in age.
_STIFF, _TIME_SDS, _AGE_SDS = 0.01, (0.3, 1.0, 3.0), (0.3, 1.0)


class Average(NamedTuple):
    """The fits, averaged with their marginal likelihoods as weights.

    Attributes
    ----------
    within_root, between_root : ndarray, shape (p, k)
        Roots of the mean covariance of the fits, and of the spread between them.
    penalty_root : ndarray, shape (p, k)
        A root of the part of `within_root` that allows for the bias of smoothing.
    log_multipliers : ndarray, shape (penalties,)
        The mean of ln(1 / SD²), for time and for age.
    """

    coefficients: Floats
    within_root: Floats
    between_root: Floats
    penalty_root: Floats
    log_multipliers: Floats
    llf: float
    laml: float
    edf: float
    iterations: int


class Tensor(NamedTuple):
    """The basis of time and age, and the diagonals of its penalties: shape (penalties, p)."""

    basis: Basis
    diagonals: Floats

    @classmethod
    def over(cls, sample: Sample) -> "Tensor":
        """Place the knots. Ages that are all within one year get none."""
        span = CLOCK.reading(np.array([0, max(sample.time.max(), _SHORTEST_SPAN)]))
        margins = [Margin.on(np.linspace(span[0], span[1], _KNOTS))]
        age = sample.covariates[AGE]
        # Whole years, so that exact ages do not draw the knots to where patients are many.
        years = np.unique(np.floor(age))
        if np.ptp(age) >= 1:
            knots = np.quantile(years, np.linspace(0, 1, min(_KNOTS, len(years))))
            margins.append(Margin.on(np.interp(knots, years[[0, -1]], [age.min(), age.max()])))
        n_ages = 1 + sum(len(margin.spline) for margin in margins[1:])
        time_of, column_of = np.indices((_KNOTS, n_ages)).reshape(2, -1)
        basis = Basis(
            CLOCK, (margins[0].spline,), tuple((AGE, own.spline) for own in margins[1:]), (),
            np.append(0, np.arange(1, n_ages) + AGE)[:, None], time_of, column_of,
        )  # fmt: skip
        diagonals = [
            np.append(0, margin.roughness / margin.roughness[1])[places]
            for margin, places in zip(margins, (time_of, column_of), strict=False)
            if len(margin.roughness) > 1
        ]
        return cls(basis, np.array(diagonals))

    def centre(self, sample: Sample, shift: Shift) -> Floats:
        """Return the coefficients of one excess hazard for all ages and times.

        The priors shrink towards these. Shrinking towards a flat surface would make the excess
        hazard negative at the oldest ages, where the shift is large and patients are few.
        """
        basis = self.basis
        ages = basis.margins[0][1].knots if basis.margins else sample.covariates[AGE, :1]
        time, age = (own.ravel() for own in np.meshgrid(CLOCK.years(basis.knots), ages))
        design = basis.columns(np.vstack([np.ones(len(age)), age]), time)
        log_hazard = np.log(_excess_rate(sample) + shift.hazard(age, time))
        return np.linalg.solve(design.T, log_hazard).astype(np.float64)

    def fit(self, sample: Sample, shift: Shift) -> Average:
        """Fit each smoothness from a smoother neighbour, and average those that have a maximum."""
        likelihood = HazardLikelihood(self.basis, shift.applied_to(sample))
        precision = np.where(self.diagonals.any(axis=0), 0, _PRIOR_SD**-2)
        precision[0] /= WIDER_FOR_THE_LEVEL**2
        prior = Penalty(np.diag(precision), self.centre(sample, shift))
        criterion = Criterion(
            likelihood, self.diagonals, prior, in_deaths=True, tolerance=_NEAR_ENOUGH
        )
        iterations = 0

        def fit_at(sds: tuple[float, float], start: Peak) -> Smoothed:
            nonlocal iterations
            fit = criterion.at(
                -2 * np.log(sds[: len(self.diagonals)]), start._replace(iterations=0)
            )
            iterations += fit.peak.iterations
            return fit

        start = Peak.start(likelihood, prior.centre)
        fits, smoothest_in_age = [], start
        for time_sd in _TIME_SDS:
            neighbour = smoothest_in_age
            for age_sd in _AGE_SDS if len(self.diagonals) > 1 else _AGE_SDS[:1]:
                if (fit := fit_at((time_sd, age_sd), neighbour)).laml == -np.inf:
                    break
                fits.append(fit)
                neighbour = fit.peak
                smoothest_in_age = neighbour if age_sd == _AGE_SDS[0] else smoothest_in_age
        fits = fits or [fit_at((_STIFF, _STIFF), start)]
        if fits[0].laml == -np.inf:
            raise FpmError("The automatic model has no maximum. Check the times and the weights.")
        average = _average(likelihood, fits, iterations)
        # The likelihood integrates exp(eta), and the excess hazard is lower than that by the shift.
        age = sample.covariates[AGE]
        spared = shift.cumulative(age, sample.time) - shift.cumulative(age, sample.entry)
        gain = float(sample.weights @ spared)
        return average._replace(llf=average.llf + gain, laml=average.laml + gain)


def _excess_rate(sample: Sample) -> float:
    """Fit a constant excess hazard. Half a death is added, so that it is above zero."""
    from scipy.optimize import brentq

    years = float(sample.weights @ (sample.time - sample.entry))
    weights, expected = sample.weights[sample.died], sample.expected_rate[sample.died]

    def unexplained(deaths: float) -> float:
        return 0.5 + float(weights @ (deaths / (deaths + expected * years))) - deaths

    return float(brentq(unexplained, 0.25, weights.sum() + 1, rtol=1e-14)) / years


def _average(likelihood: HazardLikelihood, fits: list[Smoothed], iterations: int) -> Average:
    lamls = np.array([fit.laml for fit in fits])
    weights = np.exp(lamls - lamls.max())
    laml = lamls.max() + np.log(weights.mean())
    weights /= weights.sum()
    each = np.array([fit.peak.coefficients for fit in fits])
    coefficients = weights @ each
    roots = [fit.peak.covariance_root for fit in fits]
    biases = [
        own @ own.T * np.diag(f.penalty.matrix) ** 0.5 for own, f in zip(roots, fits, strict=True)
    ]

    def mean_root(parts: list[Floats]) -> Floats:
        scaled = [part * weight**0.5 for part, weight in zip(parts, weights, strict=True)]
        return triangular_factor(np.hstack(scaled).T).T

    return Average(
        coefficients=coefficients,
        within_root=mean_root(roots),
        between_root=(each - coefficients).T * np.sqrt(weights),
        penalty_root=mean_root(biases),
        log_multipliers=weights @ np.array([fit.log_multipliers for fit in fits]),
        llf=likelihood.value(coefficients),
        laml=float(laml),
        edf=float(weights @ [fit.edf.sum() for fit in fits]),
        iterations=iterations,
    )
