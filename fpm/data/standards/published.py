"""The age standards that have names."""

import math
from typing import NamedTuple

from fpm.data.standards.shares import ICSS_BREAKS


class PublishedStandard(NamedTuple):
    """An age standard.

    Attributes
    ----------
    ages : (float, float)
        It is for ages from the first, and below the second.
    coarser : tuple of float
        The breaks that its authors keep where patients are few, if they name any.
    """

    title: str
    breaks: tuple[float, ...]
    shares: tuple[float, ...]
    ages: tuple[float, float] = (0, math.inf)
    coarser: tuple[float, ...] = ()


def _icss(number: int, *shares: float) -> PublishedStandard:
    return PublishedStandard(f"ICSS {number}", ICSS_BREAKS, shares, (15, math.inf))


def _nordcan(
    title: str, breaks: tuple[float, ...], coarser: tuple[float, ...], *shares: float
) -> PublishedStandard:
    return PublishedStandard(f"NORDCAN {title}", breaks, shares, coarser=coarser)


PUBLISHED = {
    # Corazziari, Quinn and Capocaccia (2004), as in Table 1 of Lambert, Dickman and Rutherford
    # (2015).
    "icss1": _icss(1, 0.07, 0.12, 0.23, 0.29, 0.29),
    "icss2": _icss(2, 0.28, 0.17, 0.21, 0.20, 0.14),
    "icss3": _icss(3, 0.60, 0.10, 0.10, 0.10, 0.10),
    # The weights of NORDCAN's survival program. The numbers are ours, after the like ICSS.
    "nordcan1": _nordcan("1", (50, 60, 70, 80), (60, 70), 0.12, 0.17, 0.27, 0.29, 0.15),
    "nordcan2": _nordcan("2", (50, 60, 70, 80), (50, 70), 0.36, 0.19, 0.22, 0.16, 0.07),
    "nordcan3": _nordcan("3", (30, 40, 50, 70), (30, 50), 0.31, 0.21, 0.13, 0.20, 0.15),
    "nordcan_bone": _nordcan("bone", (30, 40, 50, 70), (50, 70), 0.07, 0.13, 0.16, 0.41, 0.23),
    "nordcan_leukaemia": _nordcan(
        "acute lymphatic leukaemia", (30, 50, 70, 80), (30, 50), 0.31, 0.34, 0.20, 0.10, 0.05
    ),
    # The weights that the London Cancer Survival Group teaches. Their age limits are inferred.
    "prostate": PublishedStandard(
        "ICSS for prostate", (55, 65, 75, 85), (0.19, 0.23, 0.29, 0.23, 0.06), (15, math.inf)
    ),
    "childhood": PublishedStandard("childhood thirds", (5, 10), (1 / 3, 1 / 3, 1 / 3), (0, 15)),
}
