"""The quantities that fpm estimates."""

from typing import NamedTuple


class Measure(NamedTuple):
    """How a measure is written and where its limits are symmetric.

    Attributes
    ----------
    label : str
        Its name in words, for titles and axes.
    ci_scale : str
        The default scale of its limits.
    needs_table : bool
        Whether predicting it takes a life table.
    unit : str
        "probability", "rate", "years", "count" or "number".
    """

    label: str
    ci_scale: str
    needs_table: bool
    unit: str


# Those that a `measure` keyword takes.
CURVES = {
    "net_survival": Measure("Net survival", "log", False, "probability"),
    "excess_hazard": Measure("Excess hazard", "log", False, "rate"),
    "cumulative_excess_hazard": Measure("Cumulative excess hazard", "log", False, "number"),
    "expected_survival": Measure("Expected survival", "log", True, "probability"),
    "all_cause_survival": Measure("All-cause survival", "log", True, "probability"),
    "all_cause_hazard": Measure("All-cause hazard", "log", True, "rate"),
    "all_cause_death": Measure(
        "Probability of death from any cause", "loglog", True, "probability"
    ),
    "crude_disease": Measure(
        "Probability of death from the disease", "loglog", True, "probability"
    ),
    "crude_other": Measure("Probability of death from other causes", "loglog", True, "probability"),
    "restricted_mean": Measure("Restricted mean net survival", "log", False, "years"),
    "life_expectancy": Measure("Life expectancy", "log", True, "years"),
    "life_years_lost": Measure("Life years lost", "log", True, "years"),
    "uncured_survival": Measure("Net survival of the uncured", "loglog", False, "probability"),
}

MEASURES = {
    **CURVES,
    "avoidable_deaths": Measure("Avoidable deaths", "plain", True, "count"),
    "cure_fraction": Measure("Cure fraction", "loglog", False, "probability"),
    "median_uncured": Measure("Median survival of the uncured", "log", False, "years"),
    "net_survival_time": Measure("Net survival time", "log", False, "years"),
    "all_cause_survival_time": Measure("All-cause survival time", "log", True, "years"),
    "uncured_survival_time": Measure("Survival time of the uncured", "log", False, "years"),
}
