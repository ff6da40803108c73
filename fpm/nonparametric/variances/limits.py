"""The confidence limits of life tables."""

from typing import Any

from fpm.arrays import Floats
from fpm.estimates.limits import confidence_limits
from fpm.estimates.request import Request
from fpm.nonparametric.risk_sample import EmpiricalCurve


def life_table_limits(
    curve: EmpiricalCurve, se: Floats, request: Request, asked: Any = slice(None)
) -> tuple[Floats, Floats]:
    """Return the limits that stnet and strs print, at the positions `asked` of the curve."""
    expected = 1.0 if curve.expected is None or request.ci_scale else curve.expected[asked]
    lower, upper = confidence_limits(
        curve.value[asked] * expected, se * expected, request.level, request.ci_scale or "loglog"
    )
    return lower / expected, upper / expected
