"""The quantities that fpm estimates."""

import math
from functools import partial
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
        "survivors" reads the table, and under `given` the model too, for the mix of survivors.
    unit : str
        "probability", "rate", "years", "count", "number", or "signed" for any real number.
    observed : str or None
        Its name for a fit without a life table, if such a fit can give it.
    integral : bool
        Whether it is integrated over time.
    lifelong : bool
        Whether it is meant to run over the rest of life, and so extrapolates by design.
    may_pass : str or None
        "lowest" or "highest": the bound that a negative excess hazard can take it past.
    """

    label: str
    ci_scale: str
    reads: str
    unit: str
    observed: str | None = None
    integral: bool = False
    lifelong: bool = False
    may_pass: str | None = None

    def source(self, given: float) -> str:
        """Say what it reads when it is conditional on being alive at `given`."""
        if self.reads != "survivors":
            return self.reads
        return "both" if given else "table"

    @property
    def needs_table(self) -> bool:
        """Whether predicting it takes a life table."""
        return self.reads != "model"

    @property
    def is_net_probability(self) -> bool:
        """Whether it is a value of the net survival curve, or of its like, or 1 minus that."""
        return self.reads == "model" and self.unit == "probability" and not self.integral

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that it can have."""
        lowest = -math.inf if self.unit in ("count", "signed") else 0.0
        return lowest, 1.0 if self.unit == "probability" else math.inf


class _Catalogue(dict[str, Measure]):
    """The known measures. Any other name is a quantity that a user derived and named."""

    def __missing__(self, name: str) -> Measure:
        return Measure(name, "plain", "both", "signed")


_DEATH = "Probability of death"
_lifelong = partial(Measure, integral=True, lifelong=True)
_of_survival, _of_excess = (partial(Measure, may_pass=bound) for bound in ("highest", "lowest"))
_lost = partial(_lifelong, may_pass="lowest")

# Those that a `measure` keyword takes.
CURVES = {
    "net_survival": _of_survival("Net survival", "log", "model", "probability", "Survival"),
    "net_death": _of_excess("Net probability of death", "loglog", "model", "probability", _DEATH),
    "excess_hazard": _of_excess("Excess hazard", "log", "model", "rate", "Hazard"),
    "cumulative_excess_hazard": _of_excess(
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
    "crude_disease": _of_excess(
        f"{_DEATH} from the disease", "loglog", "both", "probability", integral=True
    ),
    "crude_other": Measure(
        f"{_DEATH} from other causes", "loglog", "both", "probability", integral=True
    ),
    "restricted_mean": _of_survival(
        "Restricted mean net survival", "log", "model", "years", "Restricted mean survival", True
    ),
    "life_expectancy": _lifelong("Life expectancy", "log", "both", "years"),
    "population_life_expectancy": _lifelong(
        "Population life expectancy", "log", "survivors", "years"
    ),
    "life_years_lost": _lost("Life years lost", "log", "both", "years"),
    "proportion_life_lost": _lost("Proportion of life lost", "loglog", "both", "probability"),
    "total_life_years_lost": _lost("Total life years lost", "log", "both", "number"),
    "uncured_survival": Measure("Net survival of the uncured", "loglog", "model", "probability"),
}
MEASURES = _Catalogue(
    {
        **CURVES,
        "linear_predictor": Measure(
            "Linear predictor", "plain", "model", "signed", "Linear predictor"
        ),
        "avoidable_share": Measure(
            "Avoidable share of deaths", "plain", "both", "signed", "Avoidable share of deaths"
        ),
        "avoidable_deaths": Measure(
            "Avoidable deaths", "plain", "both", "count", "Avoidable deaths"
        ),
        "cumulative_incidence": Measure(
            "Cumulative incidence", "log", "model", "probability", "Cumulative incidence", True
        ),
        "cure_fraction": Measure("Cure fraction", "loglog", "model", "probability"),
        "median_uncured": Measure("Median survival of the uncured", "log", "model", "years"),
        "net_survival_time": Measure("Net survival time", "log", "model", "years", "Survival time"),
        "all_cause_survival_time": Measure(
            "All-cause survival time", "log", "both", "years", "All-cause survival time"
        ),
        "uncured_survival_time": Measure("Survival time of the uncured", "log", "model", "years"),
    }
)
