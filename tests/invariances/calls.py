"""The columns of the grid: every public call that returns numbers.

Each takes a `Session` and returns a result, a frame or a list of numbers.
"""

import functools
import tempfile
from pathlib import Path

import pandas as pd

import fpm
from fpm.data.cohort import cohort_of, records_of
from tests.support import simulated

CRUDE = ["crude_disease", "crude_other"]
REFERENCE = simulated.life_table(1.5).at_year(2000)
STANDARD = fpm.Standard.icss(1).merged([55, 65, 75])
TIMES = [1, 4]


class Session:
    """The fits to one writing of the patients, each made once."""

    def __init__(self, writing):
        self.writing, self.cohort = writing, writing.cohort
        self.age, self.sex, self.stage = map(writing.name, ("age", "sex", "stage"))
        self.terms = {name: writing.term(name) for name in ("age", "sex", "stage", "size")}
        # A loaded fit has no patients of its own.
        self.over = {"over": self.cohort} if writing.stored else {}
        self.patients = {
            self.age: [55.5, 72.0],
            self.sex: [1, 2],
            self.stage: [writing.stage("II"), writing.stage("I")],
            writing.name("size"): 3,
            "diagnosis": "2006-03-01",
        }

    def model(self, formula, **keywords):
        if "tvc" in keywords:
            keywords["tvc"] = keywords["tvc"].format(**self.terms)
        return fpm.Model(self.cohort, formula.format(**self.terms), **{"df": 3, **keywords})

    def kept(self, fit):
        if not self.writing.stored:
            return fit
        with tempfile.TemporaryDirectory() as folder:
            fit.save(Path(folder, "model.json"))
            return fpm.load(Path(folder, "model.json"))

    @functools.cached_property
    def main(self):
        formula = "rcs({age}, df=2) + C({stage}) + C({sex}) + {size}"
        return self.model(formula, tvc="{age}", df_tvc=1)

    @functools.cached_property
    def fit(self):
        return self.kept(self.main.fit())

    @functools.cached_property
    def piecewise(self):
        formula = "{age} + C({stage})".format(**self.terms)
        return fpm.PiecewiseModel(self.cohort, formula, [0, 1, 3, 8]).fit()


def coefficients(fit):
    return [*fit.params, *fit.bse, fit.llf, fit.aic, fit.bic]


def tests_of(s):
    smaller = s.kept(s.model("rcs({age}, df=2) + C({sex})", tvc="{age}", df_tvc=1).fit())
    first = [[0, 1, *[0] * (len(s.fit.params) - 2)]]
    return [*s.fit.lr_test(smaller), s.fit.wald_test(first).statistic, *s.fit.t_test(first).sd[0]]


def check(s):
    result = fpm.check(s.fit, TIMES, by=s.sex, measure=["net_survival", "crude_disease"])
    return [*result.to_frame().difference, *result.to_frame().se, result.pvalue]


def log_rank_test(s):
    result = fpm.log_rank_test(s.cohort, s.stage, strata=s.sex)
    return [result.statistic, *result.groups.score, *result.cov.ravel()]


def compare(s):
    men, women = (s.cohort.query(f"{s.terms['sex']} == {code}") for code in (1, 2))
    return fpm.estimate(men, TIMES).compare(fpm.estimate(women, TIMES))


def imputed(s, **keywords):
    """Stage III is taken as unknown, and so is shared out between the other two."""
    return fpm.impute(
        s.cohort, s.stage, unknown=s.writing.stage("III"), using=s.sex, m=2, **keywords
    )


def pooled_fit(s):
    formula = "{age} + C({stage})".format(**s.terms)
    pooled = fpm.pool(s.kept(fpm.Model(each, formula, df=2).fit()) for each in imputed(s))
    return [*pooled.params, *pooled.bse, *pooled.fmi]


def competing_risks(s):
    """The deaths of patients with small and with large tumours stand for two causes."""
    records = records_of(s.cohort).changed(table=None, expected_rate=None, stratum=None)
    small = records.data[s.writing.name("size")].to_numpy(float) < 4
    formula, fits = "{age} + C({sex})".format(**s.terms), {}
    for name, own in (("small", small), ("large", ~small)):
        cohort = cohort_of(records.changed(died=records.died & own), None)
        fits[name] = s.kept(fpm.Model(cohort, formula, df=2).fit())
    return fpm.CompetingRisks(fits).standardize(TIMES, by=s.sex, standard=STANDARD, **s.over)


def log_hazard(s):
    fit = s.kept(s.model("{age} + C({stage})", scale="log_hazard", tvc="{age}", df_tvc=1).fit())
    return [*coefficients(fit), *fit.knots]


def smooth_model(s):
    formula = "C({stage}) + s(time, k=4) + s({age}, k=3)".format(**s.terms)
    return s.kept(fpm.SmoothModel(s.cohort, formula).fit()).predict(s.patients, TIMES)


def draw_cohort(s):
    return list(
        fpm.simulation.draw_cohort(pd.DataFrame(s.patients), s.fit, max_time=5, seed=1).time
    )


CALLS = {
    "Model.fit": lambda s: [*coefficients(s.fit), s.fit.nobs, *s.fit.knots],
    "Model.fit, robust": lambda s: coefficients(s.kept(s.main.fit("robust"))),
    "Model.fit, clustered": lambda s: coefficients(s.kept(s.main.fit(cluster="clinic"))),
    "Model.fit, other transforms": lambda s: coefficients(
        s.kept(s.model("bs({age}, df=4) + center({size}) + I({size} ** 3)", scale="odds").fit())
    ),
    "Model.fit, log hazard": log_hazard,
    "SmoothModel.fit": smooth_model,
    "auto_fit": lambda s: s.kept(fpm.auto_fit(s.cohort)).meansurv(TIMES, by=s.sex, **s.over),
    "Fit.summary": lambda s: s.fit.summary().to_frame(),
    "Fit.conf_int": lambda s: s.fit.conf_int(),
    "Fit.cov_params": lambda s: s.fit.cov_params(),
    "Fit.lr_test, Fit.wald_test, Fit.t_test": tests_of,
    "Fit.predict": lambda s: s.fit.predict(s.patients, TIMES, ["net_survival", *CRUDE]),
    "Fit.meansurv": lambda s: s.fit.meansurv(TIMES, by=s.sex, standard=STANDARD, **s.over),
    "Fit.meansurv, given": lambda s: s.fit.meansurv(
        4, standard=STANDARD, given=1, shares_at="given", **s.over
    ),
    "Fit.standardize": lambda s: s.fit.standardize(
        TIMES, [*CRUDE, "life_years_lost"], by=s.stage, reference=REFERENCE, **s.over
    ),
    "Fit.standardize, at": lambda s: s.fit.standardize(
        4, "all_cause_death", at={s.sex: [1, 2]}, keep_mortality=True, **s.over
    ),
    "Fit.standardize, sandwich": lambda s: s.fit.standardize(
        4, ["net_survival", "all_cause_death"], by=s.sex, variance="sandwich"
    ),
    "Fit.standardize, bootstrap": lambda s: s.fit.meansurv(4, variance="bootstrap", n_boot=3),
    "Fit.centiles": lambda s: s.fit.centiles(25, **s.over),
    "Fit.cure": lambda s: s.kept(s.model("C({stage})", cure=True).fit()).cure(**s.over),
    "Fit.avoidable_deaths": lambda s: s.fit.avoidable_deaths(
        4, s.stage, s.writing.stage("I"), **s.over
    ),
    "Estimates.contrast": lambda s: s.fit.meansurv(
        4, at={s.stage: [s.writing.stage("I"), s.writing.stage("III")]}, **s.over
    ).contrast(s.stage, s.writing.stage("I"), "ratio"),
    "Estimates.compare": compare,
    "combine": lambda s: fpm.combine(
        lambda lost, whole: lost / whole,
        *(
            s.fit.standardize(6, name, **s.over)
            for name in ("total_life_years_lost", "crude_other")
        ),
    ),
    "impute, pool": lambda s: fpm.pool(fpm.estimate(each, 4, by=s.stage) for each in imputed(s)),
    "impute, by": lambda s: fpm.pool(
        fpm.estimate(each, 4, by=s.stage) for each in imputed(s, by=[s.sex, s.writing.name("size")])
    ),
    "pool, fits": pooled_fit,
    "CompetingRisks": competing_risks,
    "Standard.from_cohort": lambda s: list(
        fpm.Standard.from_cohort(s.cohort, s.stage, age_breaks=[65]).to_frame().share
    ),
    "estimate": lambda s: fpm.estimate(s.cohort, TIMES, by=s.stage),
    "estimate, stratified": lambda s: fpm.estimate(s.cohort, 4, standard=STANDARD, given=1),
    "estimate, individual": lambda s: fpm.estimate(
        s.cohort, 4, CRUDE, standard=STANDARD, weighting="individual", reference=REFERENCE
    ),
    "estimate, internal": lambda s: fpm.estimate(s.cohort, 4, standard="internal"),
    "estimate, life table": lambda s: fpm.estimate(s.cohort, TIMES, breaks="monthly"),
    "estimate, Ederer I": lambda s: fpm.estimate(
        s.cohort, 4, ["net_survival", "expected_survival"], method="ederer1"
    ),
    "estimate, Hakulinen": lambda s: fpm.estimate(s.cohort, 4, method="hakulinen"),
    "estimate, bootstrap": lambda s: fpm.estimate(s.cohort, 4, variance="bootstrap", n_boot=3),
    "survival_table": lambda s: fpm.survival_table(
        s.cohort, range(6), method="ederer2", actuarial=True
    ),
    "registry_tables": lambda s: fpm.registry_tables(
        s.cohort, TIMES, site=s.stage, by=s.sex, totals=s.sex, index=True
    ),
    "log_rank_test": log_rank_test,
    "check": check,
    "sensitivity": lambda s: fpm.sensitivity(s.fit, df=[2], times=4).to_frame(),
    "PiecewiseModel.fit": lambda s: coefficients(s.piecewise),
    "PiecewiseFit.hazard": lambda s: s.piecewise.hazard(s.patients),
    "simulation.draw_cohort": draw_cohort,
}
