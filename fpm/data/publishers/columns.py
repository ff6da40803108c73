"""Recognise what the columns of a published life table hold."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from fpm.advice import Message, Option
from fpm.data.publishers.bands import holds_years, share_of_ages
from fpm.data.publishers.keywords import AmbiguousColumnsError
from fpm.data.sexes import SEX_NAMES, SEX_WORD, SEXES, means_both, sex_named_in, unaccented
from fpm.data.strata import spelling
from fpm.errors import listing

# In each list, earlier names are preferred. Names are written as `reduced` leaves them.
AGE = ["age", "agex", "x", "ageyears", "attainedage", "agegroup", "agegrp", "ageband", "ageclass"]
YEAR = ["year", "calendaryear", "calyear", "yr", "years", "period"]
VALUES = {
    "rate": ["rate", "mx", "nmx", "haz", "hazard", "mortalityrate", "deathrate", "mortrate", "mux"],
    "death": ["qx", "nqx", "probdeath", "deathprob", "deathprobability", "probabilityofdying"],
    "survival": ["prob", "survprob", "px", "npx", "survivalprob", "survivalprobability"],
}
# These are believed only if the cells agree: "anni" and "time" may be ages.
OTHER_YEAR = [
    "timeperiod", "refdate", "time", "jahr", "kalenderjahr", "zeit", "zeitraum", "annee", "an",
    "periode", "perioden", "ano", "anio", "any", "periodo", "anno", "jaar", "ar", "aar", "tid",
    "vuosi", "aasta", "rok", "leto", "godina", "ev", "год", "ετοσ",
]  # fmt: skip
# Names that say nothing of what the values are. Beside WHO's numeric column, 'Value' is rounded.
PLAIN_VALUES = [
    "obsvalue", "factvaluenumeric", "numeric", "value", "values", "val", "wert", "valeur", "valor",
    "valore", "waarde", "varde", "verdi", "indhold", "arvo", "wartosc", "hodnota", "total",
]  # fmt: skip
DEATHS = [
    "deaths", "dths", "death", "d", "sterbefalle", "gestorbene", "deces", "defunciones", "decessi",
    "morti", "obitos", "overledenen", "doda", "døde", "kuolleet", "zgony",
]  # fmt: skip
POPULATION = [
    "personyears", "pyrs", "exposure", "population", "pop", "bevolkerung", "poblacion", "populacao",
    "popolazione", "bevolking", "medelfolkmangd", "befolkning", "keskivakiluku", "ludnosc",
]  # fmt: skip
BIRTH = re.compile(r"birth|born|cohort|kohort|geburt|naissance|nacimiento|nascita|geboorte|fodel")

_AGE_WORD = re.compile(
    r"(?<![^\W\d_])(?:age(?:s|gr\w*)?|alter(?:s\w+)?|edad(?:es)?|edat|eta|idade|etario|leeftijd\w*|"
    r"alder\w*|aldur|ika|vanus|wiek|vek|starost|eletkor|korev|varsta|возраст|ηλικια)(?![^\W\d_])"
)
_PHRASES = {
    "rate": r"\b(?:[n15]|100+)?m ?\(?x\b|(?:death|mortality) ?rate|sterbe(?:rate|ziffer)|"
    r"taux de mortalite|ta[sx]as? de mortalidad|tass[oi] di mortalita|sterftecijfer|dodstal",
    "death": r"\b(?:[n15]|100+)?q ?\(?x\b|prob\w* of (?:death|dying)|death prob|probdeath|"
    r"risk of death|"
    r"sterbewahrsch|quotients? de mortalite|probabilit\w+ d[ei] (?:deces|morte|mourir)|"
    r"(?:riesgo|probabilidade?) de (?:muerte|morte|morir)|sterftekans|d[oø]dsrisk|"
    r"dødssannsyn|dødshyppig|kuolemanvaara|prawdopodobienstwo zgonu",
    "survival": r"\bn?p ?\(?x\b|prob\w* of surviv|survival prob|probsurv|uberlebenswahrsch|"
    r"probabilit\w+ d[ei] (?:survie|sopravvivenza)|overlevingskans",
    "survivors": r"survivors|uberlebende\b|survivants|supervivientes|sopravviventi|sobreviventes|"
    r"kvarlevande|overlevende",
}
# Lx, with a capital, is the years lived.
_SURVIVORS = re.compile(r"(?<![A-Za-z])l ?\(?x(?![A-Za-z])")
_NOT_THE_VALUE = re.compile(
    r"error|\bm\.e\.|\bs\.?e\b|\bci\b|confidence|lower|upper|variance|infant|crude|standardi|"
    r"erreur|marge|fehler|prospe[ct]|\blog|\bln\b"
)
_LIMIT = re.compile(r"\b(?:[lu]c[il]|[lu]l|lo|low|hi|high|min|max|sd)(?![a-z])|limit|bound")
_START = re.compile(r"\b(?:start|from|first|begin|von|debut|desde|inicio)\b")
_END = re.compile(r"\b(?:end|to|last|upper|bis|fin|hasta)\b(?! birthday| of)")
_OTHER_FUNCTIONS = ["ax", "nax", "lx", "nlx", "dx", "ndx", "tx", "ex", "deaths", "population"]
_USUAL_STRATA = ("dep", "region", "race", "ethnic", "quintile", "imd", "country", "state", "ses")

_FOR_EACH = r"(?:per|(?<![a-z])(?:pour|por|je|pro|pr\.?|na))[ _]?"
_PER = re.compile(rf"{_FOR_EACH}(10(?:[ ,.']?0)+)", re.IGNORECASE)
_TIMES = re.compile(r"(100+) ?[*.]? ?[mq] ?\(?x\b")
_PER_IN_WORDS = {
    rf"{_FOR_EACH}(?:hundred thousand|cent mille)": 100_000,
    rf"‰|{_FOR_EACH}(?:thousand|mille|mil|tausend|tusen)\b": 1000,
    r"%|per ?cent\b|prozent|procent": 100,
}


def reduced(name: Any) -> str:
    """Reduce a column name to its letters and digits: '_age', 'Age (x)' and 'm(x)' are usual."""
    return re.sub(r" \(column \d+\)$|[\W_]", "", unaccented(_PER.sub("", str(name))))


def stated_base(name: str) -> int | None:
    """Return 1000 for a column named 'rate per 1,000' or 'qx (per mille)'."""
    if found := _PER.search(name) or _TIMES.match(name):
        return int(re.sub(r"\D", "", found[1]))
    return next((n for words, n in _PER_IN_WORDS.items() if re.search(words, name.lower())), None)


def find(columns: Iterable[str], names: Iterable[str], keyword: str) -> str | None:
    """Return the column with the most usual of `names`."""
    known = {column: reduced(column) for column in columns}
    for name in names:
        if alike := [column for column, own in known.items() if own == name]:
            return _only(alike, keyword)
    return None


def _only(columns: list[str], keyword: str) -> str:
    if len(columns) > 1:
        fault = f"The life table has {listing(columns)}. Choose one with "
        raise AmbiguousColumnsError(Message(fault, Option(keyword), "."))
    return columns[0]


def kind_named_in(text: str) -> str | None:
    """Return the one function of a life table that a name, a label or a title speaks of."""
    for kind, names in VALUES.items():
        if reduced(text) in names:
            return kind
    words = unaccented(text).replace("_", " ")
    kinds = {kind for kind, phrase in _PHRASES.items() if re.search(phrase, words)}
    kinds |= {"survivors"} if _SURVIVORS.search(text) else set()
    return kinds.pop() if len(kinds) == 1 and not _NOT_THE_VALUE.search(words) else None


def is_another_function(name: str) -> bool:
    """Tell whether a name is that of a function of the life table, or of a limit or an error."""
    usual = (*_OTHER_FUNCTIONS, *(word for names in VALUES.values() for word in names))
    words = unaccented(str(name)).replace("_", " ")
    return reduced(name) in usual or bool(_NOT_THE_VALUE.search(words) or _LIMIT.search(words))


def ends_a_band(name: str) -> bool:
    """Tell whether a name is like 'age_to' or 'End year'."""
    return bool(_END.search(_spaced(name)))


def _spaced(name: str) -> str:
    return unaccented(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", str(name)))


def periods_in_two_columns(frame: pd.DataFrame) -> tuple[str, str] | None:
    """Find the columns of each period's first and last year."""
    starts = [c for c in frame.columns if _START.search(_spaced(c)) and holds_years(frame[c])]
    ends = [c for c in frame.columns if ends_a_band(c) and holds_years(frame[c])]
    return (starts[0], ends[0]) if len(starts) == len(ends) == 1 and starts != ends else None


def has_ages(frame: pd.DataFrame) -> bool:
    """Tell whether any column is named as the ages are, and holds them."""
    named = (c for c in frame.columns if is_key(str(c)) and not re.search(r"\d", str(c)))
    return any(frame[c].nunique() > 1 and share_of_ages(frame[c]) > 0.8 for c in named)


def is_key(name: str) -> bool:
    """Tell whether a name is that of the age or the year."""
    if reduced(name) in (*AGE, *YEAR, *OTHER_YEAR):
        return True
    return bool(_AGE_WORD.search(unaccented(name))) and len(name) < 20 and not kind_named_in(name)


def age_column(frame: pd.DataFrame) -> str | None:
    """Find the ages by the column's name, or else by labels such as '70 Jahre'."""
    if named := find(frame.columns, AGE, "age"):
        return named
    named_so = [name for name in frame.columns if _AGE_WORD.search(unaccented(str(name)))]
    likely = [name for name in named_so if is_key(name) and share_of_ages(frame[name]) > 0.8]
    likely = [name for name in likely if not ends_a_band(name)] or likely
    if not likely:
        texts = [name for name in frame.columns if frame[name].dtype.kind == "O"]
        texts = [name for name in texts if frame[name].nunique() >= 10]
        likely = [name for name in texts if share_of_ages(frame[name], in_words=True) > 0.8]
    # Labels say more than the codes, or the first and last ages, that may stand beside them.
    labelled = [name for name in likely if share_of_ages(frame[name], in_words=True) > 0.8]
    if labelled:
        return labelled[0]
    return _only(likely, "age") if likely else None


def year_column(frame: pd.DataFrame, strata: Iterable[str] = ()) -> str | None:
    """Find the calendar years. A column that the caller listed among the `strata` is not it."""
    if named := find(frame.columns, YEAR, "year"):
        return named
    names = set(OTHER_YEAR) - set(map(reduced, strata))
    likely = [c for c in frame.columns if reduced(c) in names and holds_years(frame[c])]
    return find(likely, OTHER_YEAR, "year")


def sex_column(frame: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> str | None:
    """Find the column of sexes by its name, or else by the words in it."""
    if named := find(frame.columns, map(reduced, SEX_NAMES), "by"):
        return named
    for name in frame.columns:
        if frame[name].dtype.kind == "O" or name in labels:
            codes = labels.get(name, {})
            levels = [codes.get(v, v) for v in frame[name].dropna().unique()[:9]]
            words = {spelling(level, "sex") for level in levels if not means_both(level)}
            spelt_out = any(sex_named_in(str(level)) for level in levels[:1])
            if words == SEXES or (spelt_out and words <= SEXES):
                return name
    return None


def value_columns(columns: Iterable[str]) -> dict[str, str]:
    """Return the columns whose names say that they could supply the rates, by kind, best first."""
    columns = list(columns)
    found = {kind: c for kind, names in VALUES.items() if (c := find(columns, names, kind))}
    return found or described_columns(columns)


def described_columns(columns: Iterable[str]) -> dict[str, str]:
    """Do as `value_columns` does, for names that are phrases."""
    kinds = {column: kind_named_in(str(column)) for column in columns}
    alike = {kind: [c for c in kinds if kinds[c] == kind] for kind in _PHRASES}
    if any(alike[kind] for kind in VALUES):
        del alike["survivors"]
    return {kind: _only(names, kind) for kind, names in alike.items() if names}


def plain_value_column(columns: Iterable[str]) -> str | None:
    """Return the column that is named only for the sexes, or as 'value'."""
    columns = list(columns)
    bare = [c for c in columns if all(SEX_WORD.fullmatch(word) for word in str(c).split("/"))]
    return bare[0] if bare else find(columns, PLAIN_VALUES, "rate")


def find_strata(frame: pd.DataFrame, keys: list[str], age: str, value: str) -> list[str]:
    """Return the fewest further columns that tell apart rows with the same `keys`."""
    functions = {*_OTHER_FUNCTIONS, *(name for names in VALUES.values() for name in names)}
    n_ages = frame[age].nunique()

    def runs_through_the_ages(name: str) -> bool:
        levels = frame[name].nunique()
        if levels < 2 or levels * n_ages > 2 * len(frame) or frame[name].isna().all():
            return False
        return len(frame[[name, age]].drop_duplicates()) >= 0.8 * levels * n_ages

    def distinct(strata: list[str]) -> int:
        return len(frame) - int(frame.duplicated([*keys, *strata]).sum())

    if distinct([]) == len(frame):
        return []
    others = [c for c in frame.columns if c not in (*keys, value) and reduced(c) not in functions]
    strata = [name for name in others if runs_through_the_ages(name)]
    most, last_first = distinct(strata), strata[::-1]
    for name in sorted(last_first, key=lambda c: reduced(c).startswith(_USUAL_STRATA)):
        if distinct(fewer := [other for other in strata if other != name]) == most:
            strata = fewer
    return strata
