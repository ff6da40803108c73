"""The quantities that fpm estimates."""

import math
from typing import NamedTuple


class Measure(NamedTuple):
    """What a measure is called, what it reads and what it can be.

    Attributes
    ----------
    label : str
        Its name in words, for titles and axes.
    ci_scale : str
        The default scale of its limits.
    reads : str
        "model", "table" or "both": the excess hazard, the life table, or the two together.
    unit : str
        "probability", "rate", "years", "count" or "number".
    observed : str or None
        Its name for a fit without a life table, if such a fit can give it.
    integral : bool
        Whether it is integrated over time.
    """

    label: str
    ci_scale: str
    reads: str
    unit: str
    observed: str | None = None
    integral: bool = False

    @property
    def needs_table(self) -> bool:
        """Whether predicting it takes a life table."""
        return self.reads != "model"

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that it can have."""
        lowest = -math.inf if self.unit == "count" else 0.0
        return lowest, 1.0 if self.unit == "probability" else math.inf


_DEATH = "Probability of death"

# Those that a `measure` keyword takes.
CURVES = {
    "net_survival": Measure("Net survival", "log", "model", "probability", "Survival"),
    "net_death": Measure("Net probability of death", "loglog", "model", "probability", _DEATH),
    "excess_hazard": Measure("Excess hazard", "log", "model", "rate", "Hazard"),
    "cumulative_excess_hazard": Measure(
        "Cumulative excess hazard", "log", "model", "number", "Cumulative hazard"
    ),
    "expected_survival": Measure("Expected survival", "log", "table", "probability"),
    "all_cause_survival": Measure(
        "All-cause survival", "log", "both", "probability", "All-cause survival"
    ),
    "all_cause_hazard": Measure("All-cause hazard", "log", "both", "rate"),
    "all_cause_death": Measure(
        f"{_DEATH} from any cause", "loglog", "both", "probability", f"{_DEATH} from any cause"
    ),
    "crude_disease": Measure(
        f"{_DEATH} from the disease", "loglog", "both", "probability", integral=True
    ),
    "crude_other": Measure(
        f"{_DEATH} from other causes", "loglog", "both", "probability", integral=True
    ),
    "restricted_mean": Measure(
        "Restricted mean net survival", "log", "model", "years", "Restricted mean survival", True
    ),
    "life_expectancy": Measure("Life expectancy", "log", "both", "years", integral=True),
    "life_years_lost": Measure("Life years lost", "log", "both", "years", integral=True),
    "uncured_survival": Measure("Net survival of the uncured", "loglog", "model", "probability"),
}
MEASURES = {
    **CURVES,
    "avoidable_deaths": Measure("Avoidable deaths", "plain", "both", "count", "Avoidable deaths"),
    "cure_fraction": Measure("Cure fraction", "loglog", "model", "probability"),
    "median_uncured": Measure("Median survival of the uncured", "log", "model", "years"),
    "net_survival_time": Measure("Net survival time", "log", "model", "years", "Survival time"),
    "all_cause_survival_time": Measure(
        "All-cause survival time", "log", "both", "years", "All-cause survival time"
    ),
    "uncured_survival_time": Measure("Survival time of the uncured", "log", "model", "years"),
}
