"""The published and peer results, each calculated through the public API.

Every function in `CASES` returns tuples of (block, ours, published, absolute tolerance).
"""

import functools
import warnings

import numpy as np
import pandas as pd

import fpm
from tests.support.shared import read_case, read_stata

THREE_DECIMALS, FOUR_DECIMALS, FIVE_DECIMALS, SAME_STEPS, EXACT = 5.1e-4, 6e-5, 6e-6, 1e-6, 0
# In continuous time the peers step in their own ways, and ties make that matter more.
DAILY_TIMES, MONTHLY_TIMES = 0.002, 0.003
# The tolerances that the relsurv cases set for code that integrates the rates exactly.
RS_SURV, CMP_REL, RS_DIFF = 0.001, 0.0015, 0.005
R_YEAR = 365.241
YEARLY = np.arange(11)


@functools.cache
def _population(column, max_age):
    kind = {"prob": "survival", "rate": "rate"}[column]
    return fpm.LifeTable(
        read_stata("popmort.dta"), age="_age", year="_year", by="sex", max_age=max_age,
        **{kind: column},
    )  # fmt: skip


def population(column="prob", max_age=99):
    return _population(column, max_age)


def published(name):
    return read_case("nonparametric", name)["expected"]


def colon_net(table=None, **follow_up):
    data = read_stata("colon_net.dta")
    born = pd.Timestamp("1960-01-01") + pd.to_timedelta(data.birthdate.astype(int), unit="D")
    years = (data.exit - data.dx).dt.days / 365.24
    data = data.assign(
        age=(data.dx - born).dt.days / R_YEAR, months=np.floor(12 * years), years=np.floor(years)
    )
    follow_up = follow_up if "time" in follow_up else {"exit": "exit", **follow_up}
    return fpm.Cohort(
        data, table or population(), event="status", diagnosis="dx", age="age", **follow_up
    )


def strs_cohort(data, in_months=False, **keywords):
    """Whole ages and years, as the strs examples supply them."""
    data = read_stata(f"{data}.dta") if isinstance(data, str) else data
    follow_up = {"time": "surv_mm", "time_unit": "months"} if in_months else {"exit": "exit"}
    return fpm.Cohort(
        data, population(), event="status", died=[1, 2], age="age", year="yydx", diagnosis="dx",
        add_half=[], **follow_up, **keywords,
    )  # fmt: skip


def compare(block, ours, expected, columns, tolerance):
    """Pair the columns of a frame with the fields of a block that has them."""
    exact = dict.fromkeys(("at_risk", "deaths", "censored"), EXACT) | {"person_years": 0.051}
    return [
        (
            f"{block}: {field}",
            np.asarray(ours[column]),
            expected[field],
            exact.get(field, tolerance),
        )
        for field, column in columns.items()
        if field in expected
    ]


def with_limits(name, estimate="estimate"):
    return {name: estimate, **{f"{name}_{part}": part for part in ("lower", "upper", "se")}}


def same(*names):
    return {name: name for name in names}


COUNTS = same("at_risk", "deaths", "censored", "person_years")
EDERER2_TABLE = {
    **COUNTS,
    **same("interval_observed", "interval_expected", "observed", "observed_se", "crude_other"),
    **with_limits("ederer2", "net_survival"),
    "interval_relative": "interval_net",
    "expected_ederer2": "expected",
    "crude_cancer": "crude_disease",
}


def stnet_blocks(block, cohort, expected):
    ends = expected["end_years"]
    ours = fpm.estimate(cohort, ends, breaks="monthly").to_frame()
    table = fpm.survival_table(cohort, np.arange(0, 10.01, 1 / 12)).iloc[12 * np.array(ends) - 1]
    columns = {**with_limits("pohar_perme"), "at_risk": "at_risk"}
    return [
        *compare(block, ours, expected, columns, FOUR_DECIMALS),
        *compare(block, table, expected, same("deaths"), EXACT),
    ]


def stnet_cohort():
    units = {
        "days": {},
        "completed_months": {"time": "months", "time_unit": "completed_months"},
        "completed_years": {"time": "years", "time_unit": "completed_years"},
    }
    return [
        row
        for block, expected in published("stnet_cohort").items()
        for row in stnet_blocks(
            block, colon_net(**units[block]).query("1980 <= yydx <= 1984"), expected
        )
    ]


def stnet_period():
    ((block, expected),) = published("stnet_period").items()
    return stnet_blocks(block, colon_net().period("1990-01-01", "1994-12-31"), expected)


def ederer2_table(block, cohort, expected, tolerance=FOUR_DECIMALS):
    table = fpm.survival_table(
        cohort, [0, *expected["end_years"]], method="ederer2", actuarial=True
    )
    return compare(block, table, expected, EDERER2_TABLE, tolerance)


def strs_actuarial():
    case, rows = published("strs_actuarial"), []
    localised = strs_cohort("colon", in_months=True).query("stage == 1")
    for block, sex in (("male", 1), ("female", 2), ("male_unequal_intervals", 1)):
        rows += ederer2_table(block, localised.query(f"sex == {sex}"), case[block])
    for late, block in enumerate(("four_methods_1975_84", "four_methods_1985_94")):
        cohort, expected = (
            strs_cohort("colon").query(f"stage == 1 & year8594 == {late}"),
            case[block],
        )
        ends = expected["end_years"]
        rows += compare(block, fpm.survival_table(cohort, [0, *ends]), expected, COUNTS, EXACT)
        for method in ("ederer1", "ederer2", "hakulinen", "pohar_perme"):
            closing = "1995-12-31" if method == "hakulinen" else None
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The life table ends in 2000")
                ours = fpm.estimate(
                    cohort, ends, method=method, breaks=[0, *ends], actuarial=True, closing=closing
                )
            rows += compare(block, ours.to_frame(), expected, {method: "estimate"}, FOUR_DECIMALS)
    return rows


def strs_late_entry():
    case, rows = published("strs_late_entry"), []
    colon = read_stata("colon.dta")
    survivors = colon[(colon.exit - colon.dx).dt.days > 365.24].assign(entry=1.0)
    for block, cohort, given in (
        ("colon_from_diagnosis", strs_cohort(colon), None),
        ("colon_given_one_year", strs_cohort(survivors, entry="entry"), 1),
        ("colon_given_one_year", strs_cohort(colon), 1),
    ):
        expected = case[block]
        label = block + (" (from the whole cohort)" if given and len(cohort) == len(colon) else "")
        ours = fpm.estimate(cohort, expected["end_years"], breaks=YEARLY, given=given).to_frame()
        rows += compare(label, ours, expected, with_limits("pohar_perme"), FOUR_DECIMALS)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No one is at risk before 1 years")
            table = fpm.survival_table(cohort, YEARLY).tail(len(ours))
        rows += compare(label, table, expected, COUNTS, EXACT)
    window = strs_cohort("melanoma").query("stage == 1").period("1994-01-01", "1995-12-31")
    for block, sex in (("melanoma_period_male", 1), ("melanoma_period_female", 2)):
        rows += ederer2_table(block, window.query(f"sex == {sex}"), case[block])
    return rows


def strs_crude():
    case, rows = published("strs_crude"), []
    melanoma = strs_cohort("melanoma", in_months=True).query("year8594 == 1")
    for group in range(4):
        for sex in (1, 2):
            block = f"melanoma_agegrp_{group}_sex_{sex}"
            cohort = melanoma.query(f"agegrp == {group} & sex == {sex}")
            rows += ederer2_table(block, cohort, case[block], FIVE_DECIMALS)
    measures = {"ederer2": "net_survival", "crude_cancer": "crude_disease", **same("crude_other")}
    ours = actuarial(strs_cohort("colon").query("age > 74"), list(measures.values()))
    ours = ours.pivot(index="time", columns="measure", values="estimate")
    return rows + compare("colon_75plus", ours, case["colon_75plus"], measures, FOUR_DECIMALS)


def actuarial(cohort, measure="net_survival", method="ederer2", **keywords):
    return fpm.estimate(
        cohort, YEARLY[1:], measure, method=method, breaks=YEARLY, actuarial=True, **keywords
    ).to_frame()


def by_stored_age_group(shares):
    return fpm.Standard(dict(enumerate(shares)), by="agegrp")


MELANOMA_SHARES = (0.3039627, 0.2955711, 0.2927739, 0.1076923)


def recent_localised_melanoma():
    return read_stata("melanoma.dta").query("stage == 1 & year8594 == 1")


def strs_standardised():
    case, rows = published("strs_standardised"), []
    localised = strs_cohort("colon").query("stage == 1")
    for block, sex in (("icss_male", 1), ("icss_female", 2)):
        for field, measure, method in (
            ("observed", "all_cause_survival", "ederer2"),
            ("ederer2", "net_survival", "ederer2"),
            ("pohar_perme", "net_survival", "pohar_perme"),
        ):
            ours = actuarial(localised, measure, method, by="sex", standard="icss1")
            ours = ours[ours.sex == sex]
            rows += compare(block, ours, case[block], with_limits(field), FIVE_DECIMALS)
    block, oldest = "icss_stratum_male_75plus", localised.query("sex == 1 & age >= 75")
    rows += ederer2_table(block, oldest, case[block], FIVE_DECIMALS)
    ours = actuarial(oldest, method="pohar_perme")
    rows += compare(block, ours, case[block], with_limits("pohar_perme"), FIVE_DECIMALS)

    standard = by_stored_age_group((0.041928, 0.147353, 0.407065, 0.403654))
    for late, block in enumerate(("colon_1975_84", "colon_1985_94")):
        cohort = strs_cohort("colon").query(f"year8594 == {late}")
        for field, keywords in (
            ("ederer2", {}),
            ("ederer2_traditional", {"standard": standard}),
            ("ederer2_brenner", {"standard": standard, "weighting": "individual"}),
        ):
            ours = actuarial(cohort, **keywords).iloc[-1]
            rows += compare(block, ours, case[block], {field: "estimate"}, FOUR_DECIMALS)

    block, melanoma = "melanoma_brenner", recent_localised_melanoma()
    standard = by_stored_age_group(MELANOMA_SHARES)
    ours = actuarial(strs_cohort(melanoma, True), standard=standard, weighting="individual")
    rows += compare(block, ours, case[block], {"ederer2": "estimate"}, FOUR_DECIMALS)
    # The strs of 2018 did not square Brenner's weights, which is to treat them as case weights.
    observed = melanoma.agegrp.map(melanoma.agegrp.value_counts(normalize=True))
    weighted = melanoma.assign(weight=np.array(MELANOMA_SHARES)[melanoma.agegrp] / observed)
    as_cases = strs_cohort(weighted, True, weights="weight", weight_type="frequency")
    return rows + [
        (name, ours, theirs, tolerance or 0.5)
        for name, ours, theirs, tolerance in ederer2_table(
            f"{block} (as case weights)", as_cases, case[block]
        )
    ]


def stpp_cohort():
    return fpm.Cohort(
        read_stata("colon.dta"), population("rate"), event="status", died=[1, 2], age="age",
        diagnosis="dx", time="surv_mm", time_unit="months", max_time=120.5 / 12, add_half=[],
    )  # fmt: skip


def stpp_pohar_perme():
    rows, columns = [], {"pohar_perme": "estimate", **same("lower", "upper")}
    for block, expected in published("stpp_pohar_perme").items():
        query = {"all": "sex > 0", "male": "sex == 1", "female": "sex == 2"}[block]
        ours = fpm.estimate(stpp_cohort().query(query), expected["years"], convention="stpp")
        tolerance = SAME_STEPS if block == "all" else THREE_DECIMALS
        rows += compare(block, ours.to_frame(), expected, columns, tolerance)
    return rows


def stpp_daily_cohorts():
    colon = read_stata("colon.dta")
    colon["t"] = ((colon.exit - colon.dx).dt.days / R_YEAR).astype(np.float32)
    yield "colon_days", fpm.Cohort(
        colon, population("rate"), event="status", died=[1, 2], age="age", diagnosis="dx",
        time="t", add_half=[],
    )  # fmt: skip
    data = read_stata("scenario2_1.dta", convert_dates=False)
    data["dx"] = pd.Timestamp("1960-01-01") + pd.to_timedelta(data.diagdate.astype(float), unit="D")
    table = fpm.LifeTable(
        read_stata("lifetab.dta"), age="_age", year="_year", by="sex", rate="rate", max_age=99
    )
    units = {"exact": 0, "days": R_YEAR, "weeks": 52.177, "months": 12, "quarters": 4, "years": 1}
    for name, per_year in units.items():
        time = data.t.astype(float)
        if per_year:
            time = (np.floor(time * per_year).clip(lower=0.5) / per_year).astype(np.float32)
        yield f"simulated_{name}", fpm.Cohort(
            data.assign(t=time), table, time="t", event="dead", died=[1, 2], age="agediag",
            diagnosis="dx", add_half=[],
        )  # fmt: skip


def stpp_daily_times():
    case, rows = read_case("stpp", "stpp_daily_times"), []
    for block, cohort in stpp_daily_cohorts():
        ours = fpm.estimate(cohort, case["years"], convention="stpp").to_frame().estimate.to_numpy()
        rows.append((block, ours, case["expected"]["stpp"][block], case["tolerance"]["stpp"]))
        rows.append((f"{block} (derived)", ours, case["derived_by_stpp_rules"][block], SAME_STEPS))
    return rows


def on_log_scale(result):
    frame = result.to_frame()
    return frame.assign(se_log=frame.se / frame.estimate)


SURVIVAL = {"surv": "estimate", **same("se_log", "lower", "upper")}


def relsurv_rs_surv():
    rows, cohort = [], colon_net(population(max_age=105), days_per_year=R_YEAR)
    for block, expected in published("relsurv_rs_surv").items():
        method, form = block.replace("pohar-perme", "pohar_perme").split()
        times = np.array(expected["last_grid_day"]) / R_YEAR
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The life table ends in 2000")
            ours = on_log_scale(fpm.estimate(cohort, times, method=method))
        # fpm has only the product-limit form; the other is held to the wider daily tolerance.
        tolerance = RS_SURV if form == "kaplan-meier" else DAILY_TIMES
        rows += compare(block, ours, expected, SURVIVAL, tolerance)
    return rows


def relsurv_melanoma(**keywords):
    data = read_stata("melanoma.dta")
    return fpm.Cohort(
        data.assign(age=data.age + 0.5), population(max_age=105), event="status", died=[1, 2],
        age="age", diagnosis="dx", exit="exit", days_per_year=R_YEAR, **keywords,
    )  # fmt: skip


def relsurv_cmp_rel():
    case, rows, cohort = published("relsurv_cmp_rel"), [], relsurv_melanoma()
    for block, measure in (("causeSpec", "crude_disease"), ("population", "crude_other")):
        expected = case[block]
        times = np.array(expected["time_days"]) / R_YEAR
        ours = fpm.estimate(cohort, times, measure, ci_scale="plain").to_frame()
        # relsurv's limits of other causes are too narrow: test_reference_cases.py has the size.
        limits = same("lower", "upper") if measure == "crude_disease" else {}
        rows += compare(block, ours, expected, {"est": "estimate", **limits}, CMP_REL)
        daily = fpm.estimate(cohort, np.arange(1, 3653) / R_YEAR, "crude_disease").to_frame()
        if measure == "crude_other":
            dead = fpm.estimate(cohort, daily.time, "all_cause_death").to_frame()
            daily["estimate"] = dead.estimate - daily.estimate
        area = daily.estimate.sum() / R_YEAR
        rows.append((f"{block}: area_years", area, expected["area_years"], CMP_REL))
    return rows


def relsurv_rs_diff():
    rows, cohort = [], relsurv_melanoma(max_time=3652 / R_YEAR)
    for block, expected in published("relsurv_rs_diff").items():
        by, _, strata = block.partition("_strata_")
        ours = fpm.log_rank_test(cohort, by, strata=strata or None)
        rows.append((f"{block}: df", ours.df, expected["df"], EXACT))
        for field, value in (
            ("statistic", ours.statistic),
            ("z", ours.groups.score[:-1].squeeze()),
            ("cov", ours.cov[:-1, :-1]),
        ):
            tolerance = RS_DIFF * np.abs(expected[field]).max()
            rows.append((f"{block}: {field}", np.asarray(value), expected[field], tolerance))
    return rows


def reference_adjusted():
    case, table = published("reference_adjusted"), population("rate", 105)
    cohort = colon_net(table, days_per_year=R_YEAR).query("1980 <= yydx <= 1984")
    reference, times = table.at_year(2000), np.array([365, 1826, 3652]) / R_YEAR
    block = "all_cause_by_relsurv"
    steps = np.array(case[block]["last_grid_day"]) / R_YEAR
    ours = on_log_scale(fpm.estimate(cohort, steps, "all_cause_survival", reference=reference))
    rows = compare(block, ours, case[block], SURVIVAL, 1e-4)
    ours = fpm.estimate(cohort, times, "all_cause_survival", reference=table).to_frame()
    rows += compare("kaplan_meier", ours, case["kaplan_meier"], SURVIVAL, 1e-9)
    for block, keywords in (
        ("derived_reference", {"reference": reference}),
        ("derived_icss", {"reference": reference, "standard": "icss1", "weighting": "individual"}),
        ("derived_no_reference", {}),
    ):
        for measure, columns in (
            ("net_survival", {"sasieni_brentnall": "estimate"}),
            ("all_cause_survival", {"all_cause": "estimate", "se_log": "se_log"}),
            ("crude_disease", {"crude_cancer": "estimate", "crude_cancer_se": "se"}),
            ("crude_other", {"crude_other": "estimate", "crude_other_se": "se"}),
        ):
            method = "sasieni_brentnall" if keywords else "pohar_perme"
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "stpp's standard error of")
                ours = fpm.estimate(
                    cohort, times, measure, method=method, convention="stpp", **keywords
                )
            rows += compare(block, on_log_scale(ours), case[block], columns, SAME_STEPS)
    return rows


CASES = {
    case.__name__: case
    for case in (
        stnet_cohort,
        stnet_period,
        strs_actuarial,
        strs_late_entry,
        strs_crude,
        strs_standardised,
        stpp_pohar_perme,
        stpp_daily_times,
        relsurv_rs_surv,
        relsurv_cmp_rel,
        relsurv_rs_diff,
        reference_adjusted,
    )
}
