"""The methods paragraph: what was done, read off the objects that did it."""

import fpm
from fpm.data.cohort import records_of
from fpm.data.cohort.dating import DATE_KEYWORDS
from fpm.data.standards.front import read_standard
from fpm.errors import counted
from fpm.fitting.inference import parts_of
from fpm.model.scales import SCALES
from fpm.report.analysis import ReportResults
from fpm.report.imputed import imputation_methods
from fpm.report.population import patients_in
from fpm.report.settings import Settings, TableSource
from fpm.report.titles import check_subject, checked_in, joined

_CLOCKS = {"log": "log time", "time": "time", "shifted_log": "ln(time + 0.1)"}


def methods(analysis: ReportResults) -> str:
    """Describe the data, the model, the averages and the checks."""
    parts = _data(analysis) + _model(analysis) + _averages(analysis)
    if analysis.settings.imputation is not None:
        parts += imputation_methods(analysis.settings, analysis.cohort, analysis.fmi)
    parts += _checks(analysis)
    return " ".join([*parts, f"The software was fpm {fpm.__version__} (fpm-survival)."])


def _data(analysis: ReportResults) -> list[str]:
    settings, cohort, exclusions = analysis.settings, analysis.cohort, analysis.inputs.exclusions
    assert cohort.table is not None
    simulated = "simulated " if settings.patients is None else ""
    records, schema = records_of(cohort), records_of(cohort).schema
    # Imputing gives each copy of a weighted record a row, which keeps the record's label.
    analysed = records.data.index.nunique() if settings.imputation else len(cohort)
    first = " in the first imputation" if settings.selects_by_imputed else ""
    read, patients = analysis.inputs.rows_read, patients_in(records)
    who = (
        f"Of {counted(read, f'{simulated}record')}, {analysed:,} were analysed{first}: "
        f"{counted(patients, 'patient')}"
    )
    if read == analysed == patients:
        who = f"All {counted(read, f'{simulated}patient')} were analysed{first}"
    parts = [f"{who}, with {counted(records.heads[records.died].sum(), 'death')}."]
    if schema.id is not None:
        parts.append(
            f"Records with the same {schema.id!r} were successive spans of one patient, who "
            "counted once in averages, with the covariates of the first span."
        )
    if exclusions is not None:
        parts.append(
            f"The rules of the UK cancer registries' procedure for which columns were named "
            f"({exclusions['applied'].sum()} of {len(exclusions)}) excluded "
            f"{exclusions['excluded'].sum():,}."
        )
    if schema.add_half:
        parts.append(f"Half a year was added to {joined(list(schema.add_half))}.")
    elif "add_half" in settings.cohort:
        parts.append("Ages and years of diagnosis were taken as recorded, with no half year added.")
    if "partial_dates" in settings.cohort:
        parts.append(
            "A date without its day or month was put in the middle of what the patient's other "
            "dates allow."
        )
    for keyword, names in settings.cohort.items():
        if keyword in DATE_KEYWORDS and isinstance(names, tuple):
            day = ""
            if len(names) == 2:
                day = ", with the day in the middle of what the other dates allow"
            parts.append(f"The date of {keyword} came from {joined(list(names))}{day}.")
    if settings.query is not None:
        parts.append(f"The analysis was restricted to {settings.query}.")
    if cohort.max_time is not None:
        parts.append(f"Follow-up was censored at {cohort.max_time:g} years.")
    if records.window is not None:
        parts.append(f"Only follow-up in the {records.window} was used.")
    if "entry" in settings.cohort:
        parts.append(f"Patients came under observation at {settings.cohort['entry']!r}.")
    if "weights" in settings.cohort:
        kind = "sampling weights" if schema.weight_type == "sampling" else "frequencies"
        parts.append(f"Records were weighted by {schema.weights!r}, as {kind}.")
    keys = ["age", *([] if cohort.table.years is None else ["calendar year"]), *cohort.table.by]
    yearly = ", updated at whole years of follow-up" if schema.rate_steps == "yearly" else ""
    parts.append(f"Expected mortality came from a {simulated}life table by {joined(keys)}{yearly}.")
    parts += _table_reading("life table", settings.table)
    parts += _table_reading("reference table", settings.reference)
    if "expected_rate" in settings.cohort:
        parts.append(f"In fitting, the rates at exit were {settings.cohort['expected_rate']!r}.")
    return parts


def _table_reading(name: str, source: TableSource | None) -> list[str]:
    """Say which part of a file gave a table, and how its rates were derived."""
    given, parts = {} if source is None else source.keywords, []
    chosen = [f"{column} {_either(kept)}" for column, kept in given.get("where", {}).items()]
    if chosen:
        parts.append(f"The {name} was restricted to {joined(chosen)}.")
    if isinstance(given.get("sheet"), list):
        parts.append(f"The {name} joined the sheets {joined(list(map(str, given['sheet'])))}.")
    if "deaths" in given:
        parts.append(
            f"The {name}'s rates were the deaths in {given['deaths']!r} over the population."
        )
    if "survivors" in given:
        parts.append(f"The {name}'s rates came from the survivors in {given['survivors']!r}.")
    if "values" in given:
        kind = "rates" if given["values"] == "rate" else f"probabilities of {given['values']}"
        parts.append(f"The {name}'s values were taken as {kind}.")
    return parts


def _either(values: object) -> str:
    return " or ".join(map(str, values)) if isinstance(values, list) else str(values)


def _model(analysis: ReportResults) -> list[str]:
    fit, model = analysis.fit, analysis.settings.model
    if analysis.automatic:
        return _automatic_model(analysis)
    name = model.get("scale", "hazard")
    scale = SCALES[name].description.format("excess ") if name in SCALES else "log excess hazard"
    clock = _CLOCKS[model.get("clock", "log")]
    varying = "No effect varied with time."
    if "tvc" in model:
        varying = f"The effects of {model['tvc']} varied with time, with {model['df_tvc']} df each."
    variance = parts_of(fit).record.variance
    kind = "cure model" if model.get("cure") else "model"
    return [
        f"A flexible parametric {kind} of the {scale} was fitted by maximum likelihood.",
        f"Its baseline was a restricted cubic spline in {clock} with {len(fit.knots) - 1} degrees "
        f"of freedom (df), with knots as in {parts_of(fit).record.convention}.",
        f"The covariates were {model['formula']}"
        + (", where rcs is a restricted cubic spline." if "rcs(" in model["formula"] else "."),
        varying,
        *([f"The variance was {variance}."] if variance != "observed" else []),
    ]


def _automatic_model(analysis: ReportResults) -> list[str]:
    age = records_of(analysis.cohort).schema.age
    groups = [name for name in parts_of(analysis.fit).fitted.variables if name != age]
    each = f" for each group of {joined(groups)}" if groups else ""
    return [
        *filter(None, [analysis.fall_back]),
        f"The excess hazard was a penalised spline surface over time and age{each}, with "
        f"{analysis.fit.edf:.1f} effective degrees of freedom in all.",
        "This automatic model (auto_fit) takes its smoothing from the data, and lets the excess "
        "hazard be negative. It is fpm's own method, tested by simulation and not published.",
    ]


def _averages(analysis: ReportResults) -> list[str]:
    settings = analysis.settings
    within = f" within groups of {joined(settings.by)}" if settings.by else ""
    weighted = ", with no external standard"
    if (shares := read_standard(settings.standard)) and not shares.internal:
        name = shares.name.replace("ICSS", "International Cancer Survival Standard")
        weighted = f", weighted to {'' if shares.recent else 'the age groups of '}{name}"
    if settings.age_breaks:
        weighted += f", merged to begin at {joined([f'{age:g}' for age in settings.age_breaks])}"
    mortality = "the patients' own expected mortality"
    if settings.adjusted:
        mortality = f"a reference mortality, that of {settings.reference_name}"
    scales = "on the log scale for net survival and the log(-log) scale for crude probabilities"
    if settings.imputation is not None:
        scales = "on the log(-log) scale for crude probabilities"
    parts = [
        f"Net survival was the average of the predictions for {analysis.averaged}{within}"
        f"{weighted}.",
        *_conditioning(settings),
        f"Crude probabilities of death were averaged likewise, under {mortality}.",
        f"The {100 * settings.level:g}% confidence limits came from the delta method with the "
        f"covariates held fixed, {scales} where those scales are defined.",
    ]
    if analysis.differences is not None:
        parts.append(
            "Differences between the groups in the probability of death from any cause were "
            "calculated under the patients' own and the reference mortality, with limits on the "
            "plain scale."
        )
    if analysis.pohar_perme is not None:
        way = "individual weights" if settings.weighting == "individual" else "averaging age groups"
        standardised = f", and standardised by {way}" if settings.standard else ""
        parts.append(f"The Pohar Perme estimate was calculated in continuous time{standardised}.")
    return parts


def _conditioning(settings: Settings) -> list[str]:
    if not settings.given:
        return []
    years = f"{settings.given:g} year{'' if settings.given == 1 else 's'}"
    parts = [f"Results were conditional on being alive {years} after diagnosis."]
    if settings.standard not in (None, "internal"):
        where = "among those alive then" if settings.shares_at == "given" else "at diagnosis"
        parts.append(f"The standard's shares held {where}.")
    return parts


def _checks(analysis: ReportResults) -> list[str]:
    if not analysis.checks:
        return ["The model could not be checked against the data."]
    settings, points = analysis.settings, 100 * analysis.settings.tolerance
    places = [check_subject(keywords) for keywords, _ in analysis.checks]
    return [
        f"The model was compared with the Pohar Perme estimate {joined(places)}"
        f"{checked_in(analysis)}. Each comparison is one test of the largest standardised "
        "difference over its groups and times, with standard errors from each patient's influence "
        "on both estimates.",
        *(["These comparisons were of survival from diagnosis."] if settings.given else []),
        f"A significant difference was taken to matter if it exceeded {points:g} percentage "
        f"point{'' if points == 1 else 's'}.",
    ]
