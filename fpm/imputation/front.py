"""The two public steps: `impute`, and then `pool`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from fpm.data.cohort import Cohort, cohort_of, records_of, require_cohort
from fpm.data.columns import names_from
from fpm.errors import FpmError, listing, suggests_keywords, whole_number
from fpm.estimates.table import Estimates
from fpm.fitting.fit import Fit
from fpm.imputation.filling import Gaps
from fpm.imputation.pooled_fit import pool_fits
from fpm.imputation.rubin import pool_estimates
from fpm.running import progress, seeds_from

MOST_IMPUTATIONS = 1_000


@suggests_keywords
def impute(
    cohort: Cohort,
    column: str,
    *,
    unknown: Any = None,
    using: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    m: int = 20,
    seed: int = 0,
) -> list[Cohort]:
    """Fill in a categorical column, such as stage, several times over.

    Values are drawn from a multinomial logit, with new coefficients for each imputation. It uses
    age, the life table's strata, the event d, the Nelson-Aalen estimate H at exit, and age x d,
    age x H, d x H and d x ln(t). It takes the values as missing at random, given all those.

    Parameters
    ----------
    cohort : Cohort
        A patient with several rows gets one value. Under frequency weights, each copy of a
        patient with no value gets a row and a draw of its own.
    column : str
    unknown : scalar or sequence, optional
        The codes, or their labels, that mean unknown. Missing values always do.
    using : str or sequence of str, optional
        More predictors. Name every other column that the analysis will use. Numbers count as
        categories if they have labels or at most 12 values.
    by : str or sequence of str, optional
        Columns whose groups, such as cancer sites, each get a model and an H of their own, and
        only the levels that they are known to have. Groups with fewer than 100 known values
        share a model. In a group of 20 or more with no known value, values stay unknown.
    m : int
        The number of imputations.
    seed : int
        The same seed gives the same patients the same values, in any order of rows.

    Returns
    -------
    list of Cohort
        Analyse each in the same way, and give the results to `pool`.
    """
    require_cohort("impute()", cohort)
    seeds = seeds_from(seed, whole_number("m", m, 2, MOST_IMPUTATIONS))
    gaps = Gaps.find(records_of(cohort), column, unknown)
    fill = gaps.filler(names_from("using", using), names_from("by", by))
    return [cohort_of(fill(each), cohort.table) for each in progress(seeds, "Imputing")]


@overload
def pool(results: Iterable[Estimates]) -> Estimates: ...
@overload
def pool(results: Iterable[Fit]) -> Fit: ...
def pool(results: Iterable[Any]) -> Any:
    """Join the results of several imputations by Rubin's rules.

    Parameters
    ----------
    results : iterable of Estimates, or of Fit
        One for each imputation, whether made by `impute` or elsewhere. Estimates must answer one
        question. Fits must have one formula, with the same knots and levels.

    Returns
    -------
    Estimates or Fit
        Limits use Student's t on Rubin's degrees of freedom, `df`; `fmi` is the fraction of
        missing information. Net survival is pooled on the log(-log) scale unless it comes within
        two standard errors of 0 or 1, hazards and ratios on the log scale, and all else as it
        is. Estimates asked for with a `ci_scale` are pooled on that scale.

        A pooled fit predicts from the pooled coefficients. Its averages over the fitted patients
        are taken within each imputation, and then pooled.

    Warns
    -----
    FpmWarning
        If the analysis uses an imputed column together with one that `impute` was not given.
    """
    several = isinstance(results, Iterable) and not isinstance(results, str | Mapping)
    listed = list(results) if several else []
    if len(listed) < 2:
        raise FpmError(
            "pool() takes a list of two or more results, one for each imputation, as in "
            "pool([fpm.estimate(each, 5, by='stage') for each in imputed])."
        )
    if all(isinstance(each, Estimates) for each in listed):
        return pool_estimates(listed)
    if all(isinstance(each, Fit) for each in listed):
        return pool_fits(listed)
    kinds = listing(dict.fromkeys(type(each).__name__ for each in listed), write=str)
    raise FpmError(
        f"pool() takes all Estimates or all Fits, not {kinds}. Analyse each imputation, and pool "
        "what estimate(), predict(), standardize() or hazard() returns."
    )
