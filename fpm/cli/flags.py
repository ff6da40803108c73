"""The tables of flags. Each flag is named after the keyword that it sets."""

from typing import Any

from fpm.cli import values

Flags = dict[str, tuple[Any, str, str]]

# Keyword: (how to read the value, its name in the help, the help).
COHORT: Flags = {
    "event": (str, "COLUMN", "vital status at exit (required)"),
    "died": (values.codes, "LIST", "its values that are deaths, as in 1,2; optional for 0/1"),
    "diagnosis": (str, "COLUMN", "date of diagnosis; any date may be YEAR,MONTH[,DAY] columns"),
    "exit": (str, "COLUMN", "date of death or censoring"),
    "time": (str, "COLUMN", "time from diagnosis to exit, in place of --exit"),
    "time_unit": (str, "UNIT", "years (default), months, days, completed_years, completed_months"),
    "year": (str, "COLUMN", "(decimal) year of diagnosis, in place of --diagnosis"),
    "age": (str, "COLUMN", "age at diagnosis"),
    "birth": (str, "COLUMN", "date of birth, in place of --age"),
    "entry": (str, "COLUMN", "time or date of delayed entry"),
    "id": (str, "COLUMN", "patient identifier, where follow-up is split into several rows"),
    "weights": (str, "COLUMN", "case weights"),
    "weight_type": (str, "KIND", "what the weights are: frequency or sampling"),
    "add_half": (values.names_or_none, "COLUMNS", "add 0.5 to completed ages or whole years of "
                 "diagnosis, as in age,year; none takes them as they are"),
    "expected_rate": (str, "COLUMN", "ready expected rates at exit, for the fit"),
    "max_time": (values.code, "YEARS", "censor follow-up here"),
    "days_per_year": (float, "DAYS", "default 365.24"),
    "rate_steps": (str, "RULE", "exact (default), or yearly as in Stata's predictions"),
    "missing": (str, "RULE", "drop (default) or raise"),
    "date_origin": (str, "DATE", "day 0 of dates stored as counts of days"),
    "partial_dates": (str, "RULE", "middle fills in a date's missing day or month"),
}  # fmt: skip
FILE: Flags = {
    "sheet": (values.code, "NAME", "sheet of a workbook, or object of an R file"),
    "header": (int, "ROW", "row of the column names, from 1"),
    "encoding": (str, "NAME", "such as cp1250"),
    "separator": (values.separator, "MARK", "between fields; 'tab' for a tab"),
    "decimal": (str, "MARK", "decimal mark"),
    "missing_values": (values.codes, "LIST", "further values that mean missing"),
}
PATIENT_FILE: Flags = {
    **FILE,
    "missing_values": (values.codes_by_column, "LIST", "further missing codes: 999 or age=999"),
    "latest_year": (values.years_by_column, "YEAR", "ends the century of two-digit years"),
    "text": (values.names, "COLUMNS", "columns to keep as written"),
}
TABLE: Flags = {
    "age": (str, "COLUMN", "age"),
    "year": (values.text_or_none, "COLUMN", "calendar year, or none"),
    "by": (values.names, "COLUMNS", "strata"),
    "rate": (str, "COLUMN", "deaths per person-year"),
    "survival": (str, "COLUMN", "probability of surviving one year"),
    "death": (str, "COLUMN", "probability of dying within one year"),
    "deaths": (str, "COLUMN", "number of deaths, whose ratio to the population is the rate"),
    "population": (str, "COLUMN", "person-years, or the population at mid-year"),
    "survivors": (str, "COLUMN", "number still alive at each age (lx)"),
    "values": (str, "KIND", "what the cells are, if no column says: rate, death or survival"),
    "where": (values.conditions, "COLUMN=VALUE", "keep these rows; repeat it for more"),
    "max_age": (int, "AGE", "older patients use this age"),
    "per": (values.code, "UNIT", "1000 for values per 1,000, or day"),
    "span": (str, "SPAN", "band or year, for an abridged table's probabilities"),
    **FILE,
    "sheet": (values.code, "LIST", "sheets of a workbook, or objects of an R file, to join"),
}
PREPARE: Flags = {
    "sex": (str, "COLUMN", "sex"),
    "patient": (str, "COLUMN", "patient identifier, to keep the first tumour"),
    "site": (str, "COLUMN", "tumour site"),
    "behaviour": (str, "COLUMN", "ICD-O behaviour code"),
    "dco": (str, "COLUMN", "flag for death-certificate-only cases"),
    "ages": (values.pair, "FIRST,LAST", "eligible ages (default 15,99)"),
    "diagnosed": (values.pair, "FIRST,LAST", "eligible years or dates of diagnosis"),
    "sites": (values.codes, "LIST", "eligible sites, as in C18,C19"),
    "malignant": (values.codes, "LIST", "the codes that mean malignant"),
    "dco_codes": (values.codes, "LIST", "the codes that mean death certificate only"),
    "sexes": (values.codes, "LIST", "the codes that mean a known sex"),
}
MODEL: Flags = {
    "formula": (str, "TERMS", "the covariates; by default rcs(age, df=3) crossed with --by"),
    "df": (int, "N", "of the baseline (default 5)"),
    "tvc": (values.text_or_none, "TERMS", "time-dependent terms, or none; by default the age "
            "spline and --by, but none with --formula"),
    "df_tvc": (int, "N", "of each time-dependent term (default 3)"),
    "scale": (str, "SCALE", "hazard (default), odds, probit or log_hazard"),
    "clock": (str, "CLOCK", "of log_hazard's time splines: log (default), time or shifted_log"),
    "convention": (str, "NAME", "stpm2 (default) or stpm3"),
}  # fmt: skip
FIT: Flags = {
    "cov": (str, "KIND", "observed (default) or robust"),
    "cluster": (str, "COLUMN", "independent units of a robust variance"),
}
RESULTS: Flags = {
    "by": (values.names, "COLUMNS", "groups; age_group gives the ICSS age groups"),
    "standard": (str.lower, "NAME", "icss1 to icss3, nordcan1, prostate, childhood, recent, ..."),
    "age_breaks": (
        values.numbers,
        "LIST",
        "merge the standard's groups: those of 45,55,65,75 to keep",
    ),
    "weighting": (str, "KIND", "of Pohar Perme: stratified (default) or individual"),
    "times": (values.numbers, "LIST", "years since diagnosis (default 1,5,10, within follow-up)"),
    "given": (values.number, "YEARS", "condition on being alive then; times count from diagnosis"),
    "shares_at": (str, "WHEN", "the standard's shares hold at diagnosis (default) or at given"),
    "tolerance": (float, "GAP", "largest miss of the check that does not matter (default 0.01)"),
    "level": (float, "LEVEL", "of confidence (default 0.95)"),
    "reference_year": (int, "YEAR", "use one year of --reference, or else of the life table"),
}
SELECTION: Flags = {
    "query": (str, "TEXT", 'keep the rows that satisfy it, as in "stage == 1"'),
}
IMPUTATION: Flags = {
    "impute": (str, "COLUMN", "impute this categorical column, and pool the results"),
    "unknown": (values.codes, "LIST", "its codes or labels that mean unknown, besides blanks"),
    "using": (values.names, "COLUMNS", "predictors besides those that the analysis uses"),
    "imputations": (int, "N", "how many (default 20)"),
    "seed": (int, "N", "of the imputations (default 0)"),
}
WINDOWS: Flags = {
    "period": (values.pair, "START,END", "period analysis of follow-up between two dates"),
    "period_years": (values.years, "FIRST,LAST", "the same for calendar years, both included"),
    "hybrid": (values.pair, "START,END", "hybrid analysis between two dates"),
    "hybrid_years": (values.years, "FIRST,LAST", "the same for calendar years, both included"),
}
# Ways to say one thing. Giving one of them overrides any other that a file of flags holds.
ALTERNATIVES = (tuple(WINDOWS), ("age", "birth"), ("time", "exit"))


def flag(keyword: str) -> str:
    """Name the flag of a keyword."""
    return "--" + keyword.replace("_", "-")
