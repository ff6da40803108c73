"""The published Stata results of the model route, reproduced through the public API.

Each case returns (block, ours, published, tolerance) for every block of its file.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support.shared import read_case, read_stata

CASES = {}


def case(function):
    def compare():
        published = read_case("model", function.__name__)
        with warnings.catch_warnings():
            # The published optima have negative hazards, and predictions outrun the life tables.
            warnings.simplefilter("ignore", fpm.NegativeHazardWarning)
            warnings.filterwarnings("ignore", "The life table ends|.*follow-up ends at")
            # Stata takes whole ages as they are.
            warnings.filterwarnings("ignore", "The ages .*are whole numbers")
            ours = function(published)
        stpm3 = "stpm3" in published["source"]
        blocks = []
        for name, expected in published["expected"].items():
            # stpm3's spline coefficients belong to another basis of the same space.
            in_basis = stpm3 and name.endswith((".coef", ".se"))
            keys = [key for key in expected if not (in_basis and re.search(r"(age|ns|tvc)\d", key))]
            values = [ours[name][key] for key in keys], [expected[key] for key in keys]
            blocks.append((name, *values, published["tolerance"][name]))
        return blocks

    CASES[function.__name__] = compare
    return function


def life_table(name="popmort.dta", max_age=99):
    columns = {"age": "_age", "year": "_year", "by": "sex", "rate": "rate"}
    return fpm.LifeTable(read_stata(name), max_age=max_age, **columns)


def finnish(name):
    data = read_stata(name)
    groups = {f"agegrp{k + 1}": (data.agegrp == k) * 1 for k in (1, 2, 3)}
    return data.assign(female=(data.sex == 2) * 1, male=(data.sex == 1) * 1, **groups)


def monthly_cohort(data, months, table=None, **keywords):
    keywords = {"event": "status", "died": [1, 2], "age": "age", "year": "yydx", **keywords}
    limit = months and months / 12
    return fpm.Cohort(data, table, time="surv_mm", time_unit="months", max_time=limit, **keywords)


def counts(cohort, prefix=""):
    return {f"{prefix}rows": len(cohort), f"{prefix}events": cohort.died.sum()}


def printed_llf(fit):
    """Stata adds the log event times where there is no expected rate."""
    cohort = fit.model.cohort
    return fit.llf + np.log(cohort.time[cohort.died]).sum()


def coefficients(name, fit, stems=None):
    """Every form in which Stata prints coefficients, under its names."""

    def stata_name(ours):
        ours = re.sub(
            r"rcs\((\w+)[^\[]*\[(\d)\]", lambda m: (stems or {}).get(m[1], m[1]) + m[2], ours
        )
        return ours.replace("Intercept", "cons")

    coef, se = fit.params.rename(stata_name), fit.bse.rename(stata_name)
    forms = {"coef": coef, "se": se, "exp_coef": np.exp(coef), "se_of_exp_coef": np.exp(coef) * se}
    return {f"{name}.{form}": values for form, values in forms.items()}


def keyed(estimates, key):
    """Name each row's estimate and limits by `key`, a function of the row."""
    suffixes = {"": "estimate", "_lci": "lower", "_uci": "upper", "_se": "se"}
    rows = list(estimates.to_frame().itertuples())
    return {
        key(row) + end: getattr(row, column) for row in rows for end, column in suffixes.items()
    }


def of_fits(fits, llf=lambda fit: fit.llf, **options):
    ours = {"log_likelihood": {name: llf(fit) for name, fit in fits.items()}}
    for name, fit in fits.items():
        ours |= coefficients(name, fit, **options)
    return ours


@case
def melanoma_excess_hazard(_):
    cohort = monthly_cohort(finnish("melanoma.dta"), 120.5, life_table())
    ages = "agegrp2 + agegrp3 + agegrp4"
    fits = {f"null_df{df}": fpm.Model(cohort, df=df).fit() for df in (2, 3, 4, 6)}
    fits["ph"] = fpm.Model(cohort, f"{ages} + female + year8594", df=3).fit()
    fits["tvc"] = fpm.Model(cohort, f"{ages} + female + year8594", df=3, tvc=ages, df_tvc=2).fit()
    return {"counts": counts(cohort), **of_fits(fits)}


@case
def colon_age_spline_tvc(_):
    cohort = monthly_cohort(finnish("colon.dta"), 60.5, life_table()).query("age <= 90")
    spline = "rcs(age, df=4)"
    fits = {
        "null": fpm.Model(cohort).fit(),
        "linear": fpm.Model(cohort, "age").fit(),
        "spline": fpm.Model(cohort, spline).fit(),
        "spline_tvc": fpm.Model(cohort, spline, tvc=spline, df_tvc=2).fit(),
    }
    return {"counts": counts(cohort), **of_fits(fits)}


@case
def colon_conditional_and_icss(_):
    data = finnish("colon.dta")
    columns = {"diagnosis": "dx", "exit": "exit", "age": "age", "year": "yydx"}
    everyone = fpm.Cohort(data, life_table(), event="status", died=[1, 2], **columns)
    conditional = fpm.Model(everyone).fit()
    group = np.searchsorted([45, 55, 65, 75], data.age, side="right") + 1
    data = data.assign(**{f"agegrp{k}": (group == k) * 1 for k in (2, 3, 4, 5)})
    localised = monthly_cohort(data, None).query("stage == 1")
    terms = "rcs(yydx, df=3) + agegrp2 + agegrp3 + agegrp4 + agegrp5"
    icss = fpm.Model(localised, terms, df=4, tvc=terms, df_tvc=1).fit()
    return {
        **of_fits({"conditional": conditional, "icss": icss}, stems={"yydx": "year"}),
        "log_likelihood": {"conditional": conditional.llf, "icss": printed_llf(icss)},
        "counts": counts(localised, "icss."),
        "predictions": keyed(
            conditional.predict({}, 5, given=1, ci_scale="log"), lambda _: "rs5_given_1"
        )
        | keyed(icss.meansurv(5), lambda _: "s5_unweighted")
        | keyed(icss.meansurv(5, standard="icss1"), lambda _: "s5_icss"),
    }


@case
def melanoma_odds_scale(_):
    cohort = monthly_cohort(finnish("melanoma.dta"), 60.5, died=1)
    terms = "female + agegrp2 + agegrp3 + agegrp4 + year8594"
    fits = {
        scale: fpm.Model(cohort, terms, df=4, scale=scale).fit() for scale in ("hazard", "odds")
    }
    return {"counts": counts(cohort), **of_fits(fits, printed_llf)}


@case
def period_delayed_entry(_):
    data = read_stata("simulated_improvements.dta", convert_dates=False).astype(float)
    data = data.assign(
        age_centre=data.age - 70, female=data.sex, stage2=data.stage == 2, stage3=data.stage == 3
    ).astype(float)

    def cohort_from(start):
        whole = fpm.Cohort(
            data[data.val == 0], event="status", diagnosis="dx", exit="exit", max_time=10,
            days_per_year=365.25, date_origin="1960-01-01",
        )  # fmt: skip
        return whole.period(start, "2019-12-31")

    terms = ["age_centre", "female", "stage2", "stage3"]
    raw = {"df": 3, "orthogonalize": False}
    fits = {"standard": fpm.Model(cohort_from("2000-01-01"), " + ".join(terms), **raw).fit()}
    data["known"] = data[terms] @ fits["standard"].params[terms]
    for year in (2015, 2018):
        fits[f"window{year}"] = fpm.Model(cohort_from(f"{year}-01-01"), offset="known", **raw).fit()
    ours = {**of_fits(fits, printed_llf), "counts": {}, "mean_survival10": {}}
    for name, fit in fits.items():
        ours["counts"] |= counts(fit.model.cohort, f"{name}.")
        ours["mean_survival10"][name] = (
            fit.meansurv(10, over=data[data.val == 1]).to_frame().estimate[0]
        )
    return ours


@case
def countries_reference_adjusted(_):
    tables = {country: life_table(f"popmort{country}.dta") for country in "AB"}
    cohorts, fits = {}, {}
    for country in "AB":
        data = read_stata(f"Country{country}.dta", convert_dates=False)
        cohorts[country] = fpm.Cohort(
            data.assign(female=(data.sex == 2) * 1), tables["A"], event="dead", time="survtime",
            age="agediag", diagnosis="diagdate", date_origin="1960-01-01", days_per_year=365.25,
            rate_steps="yearly",
        )  # fmt: skip
        varying = "female + rcs(agediag, df=3, winsor=(1, 99))"
        model = fpm.Model(
            cohorts[country], "female * rcs(agediag, df=3)", tvc=varying, convention="stpm3"
        )
        fits[country] = model.fit()

    def to_2020(country):
        rates = tables[country].to_frame().query("year <= 2020")
        return fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")

    def figure(measure, references="AB", over=cohorts["B"], **keywords):
        values = {}
        for (country, fit), reference in zip(fits.items(), references, strict=True):
            average = fit.standardize(
                [1, 2.5, 5], measure, over=over, reference=to_2020(reference), **keywords
            )
            values |= keyed(average, lambda row, country=country: f"{country}_t{row.time:g}")
        return values

    first = fits["A"]
    age, winsorised = sorted(first.covariate_knots.items(), key=lambda item: "winsor" in item[0])
    knots = {"log_time": np.log(first.knots), "log_time_tvc": np.log(first.tvc_knots["female"])}
    knots |= {"age": age[1], "agew": winsorised[1]}
    return {
        **of_fits(fits),
        "counts": counts(cohorts["A"], "A.") | counts(cohorts["B"], "B."),
        "A.full_precision": {"log_likelihood": first.llf, "AIC": first.aic, "BIC": first.bic},
        "A.knots": {f"{name}_{k + 1}": v for name in knots for k, v in enumerate(knots[name])},
        "figure.relative": figure("net_survival"),
        "figure.icss_men": figure(
            "net_survival", over=cohorts["B"].query("sex == 1"), standard="icss1"
        ),
        "figure.all_cause": figure("all_cause_survival"),
        "figure.reference_adjusted": figure("all_cause_survival", references="BB"),
    }


@case
def rotterdam_standardised_contrasts(_):
    data = read_stata("rott3.dta")
    months = {"time": "os", "time_unit": "months"}
    cohort = fpm.Cohort(data, event="osi", max_time=10, **months)
    positive = data[data.nodes > 0].assign(early=lambda rows: (rows.osi == 1) & (rows.os < 60))
    five_years = fpm.Cohort(positive, event="early", max_time=5, **months)
    terms, stpm3 = "hormon + age + enodes + pr_1", {"convention": "stpm3"}
    fits = {
        "ph": fpm.Model(cohort, terms, df=4, **stpm3).fit(),
        "tvc": fpm.Model(cohort, terms, df=4, tvc="hormon", **stpm3).fit(),
        "weibull": fpm.Model(
            five_years, "hormon * (age + enodes)", df=1, tvc="hormon", df_tvc=1, **stpm3
        ).fit(),
    }

    def by_treatment(name, time, measure, **keywords):
        both = fits[name].standardize(time, measure, at={"hormon": [0, 1]}, **keywords)
        difference = keyed(both.contrast("hormon", 0), lambda _: "difference")
        return keyed(both, lambda row: f"hormon{row.hormon}") | difference

    sandwich = by_treatment("weibull", 100, "restricted_mean", variance="sandwich")
    return {
        **of_fits(fits, printed_llf),
        "counts": counts(cohort) | counts(five_years, "weibull."),
        "ph.survival10": by_treatment("ph", 10, "net_survival"),
        "tvc.rmst10": by_treatment("tvc", 10, "restricted_mean"),
        "weibull.rmst100": by_treatment("weibull", 100, "restricted_mean"),
        "weibull.m_estimation": {f"se_{k}": sandwich[f"{k}_se"] for k in ("hormon0", "difference")},
    }


@case
def colonsim_crude_probabilities(published):
    data = read_stata("colonsim_stage.dta")
    data = data[data.id.isin(published["sample_ids"])]
    data = data.assign(female=data.sex, sex=data.sex + 1)
    rates = read_stata("popmort_uk_2017.dta")
    table = fpm.LifeTable(rates, age="age", year="year", by=["sex", "dep"], rate="rate")
    cohort = fpm.Cohort(
        data, table, event="dead", time="t", age="agediag", year="yeardiag", max_time=5,
        rate_steps="yearly",
    )  # fmt: skip
    age = "rcs(agediag, df=3)"
    model = fpm.Model(
        cohort,
        f"female + C(dep) * C(stage) + {age}",
        tvc=f"C(dep) + C(stage) + {age}",
        convention="stpm3",
    )
    with pytest.warns(fpm.ConvergenceWarning, match="Intercept.*unbounded.*dep 1; stage 1"):
        fit = model.fit()
    causes = {"crude_disease": "cancer", "crude_other": "other"}

    def name(row):
        return f"{causes[row.measure]}_t{row.time:g}"

    by_deprivation = fit.standardize([1, 3, 5], list(causes), at={"dep": [1, 5]})
    return {
        "counts": counts(cohort),
        "log_likelihood": {"model": fit.llf},
        "model.coef": fit.params,
        "model.se": fit.bse,
        "figure.marginal": keyed(fit.standardize([1, 3, 5], list(causes)), name),
        "figure.difference": keyed(by_deprivation.contrast("dep", 1), name),
    }


@case
def colon_winsor_life_expectancy(_):
    cohort = monthly_cohort(finnish("colon.dta"), 120.5, life_table(), rate_steps="yearly")
    terms = "male * rcs(age, df=3, winsor=(2, 98))"
    fit = fpm.Model(cohort, terms, tvc=terms, df_tvc=2, convention="stpm3").fit()
    couple = pd.DataFrame({"who": ["male", "female"], "male": [1, 0], "sex": [1, 2]})
    couple = couple.assign(age=70, yydx=1990)

    def figure(measure, times=(1, 5, 10)):
        return keyed(fit.predict(couple, times, measure), lambda row: f"{row.who}_t{row.time:g}")

    expectancy = keyed(fit.predict(couple, 80, "life_expectancy"), lambda row: row.who)
    lost = keyed(fit.predict(couple, 80, "life_years_lost"), lambda row: row.who)
    return {
        **of_fits({"model": fit}),
        "counts": counts(cohort),
        "figure.relative_survival": figure("net_survival"),
        "figure.all_cause_survival": figure("all_cause_survival"),
        "figure.all_cause_hazard": figure("all_cause_hazard", [0.5, 2.5, 7.5]),
        "life_expectancy": expectancy,
        "population_life_expectancy": {who: expectancy[who] + lost[who] for who in couple.who},
    }


@case
def colon_cure(_):
    cohort = monthly_cohort(finnish("colon.dta"), 120.5, life_table())
    fits = {
        "ph": fpm.Model(cohort, "year8594", df=6, cure=True).fit(),
        "tvc": fpm.Model(cohort, "year8594", df=6, cure=True, tvc="year8594", df_tvc=4).fit(),
    }
    words, summaries = {"cure_fraction": "cure", "median_uncured": "median"}, {}
    for name, fit in fits.items():
        both = fit.cure({"year8594": [0, 1]})
        summaries |= keyed(
            both, lambda row, name=name: f"{name}.{words[row.measure]}{row.year8594}"
        )
    return {
        "counts": counts(cohort),
        "cure": summaries,
        "median_uncured": summaries,
        **of_fits(fits),
    }
