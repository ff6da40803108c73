"""The words and letters for the sexes in the main European languages."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

SEXES = frozenset(("male", "female"))
ENGLISH_NAMES = ("sex", "gender")
SEX_NAMES = (
    *ENGLISH_NAMES, "sexe", "sexo", "sesso", "genere", "género", "genero", "geschlecht", "geslacht",
    "kön", "kon", "køn", "kjønn", "kjonn", "kyn", "sukupuoli", "sugu", "płeć", "plec", "pohlaví",
    "pohlavi", "pohlavie", "spol", "nem", "пол", "φύλο",
)  # fmt: skip

_WORDS = {
    "male": "male males men männlich maennlich männer maenner homme hommes masculin hombre hombres "
    "varón varones masculino homem homens maschio maschi maschile uomo uomini mannen mannelijk män "
    "mænd menn karlar mies miehet mehed mężczyzna mężczyźni muž muži moški muškarci férfi férfiak "
    "bărbați мужчины άνδρες άρρενες",
    "female": "female females women weiblich frau frauen femme femmes féminin mujer mujeres "
    "femenino feminino mulher mulheres femmina femmine femminile donna donne vrouw vrouwen "
    "vrouwelijk kvinna kvinnor kvinde kvinder kvinne kvinner konur nainen naiset naised kobieta "
    "kobiety žena ženy ženske žene nő nők femei женщины γυναίκες θήλεις",
}
# In a title these may be something else, such as the Isle of Man. In a cell they are not.
_SHORT_WORDS = {"male": "man mann mand", "female": "woman"}
_BOTH = re.compile(
    r"t|_t|b|btsx|all|persons?|both(?: sexes)?|tota+l[et]?|insgesamt|gesamt|zusammen|ensemble|"
    r"ambos(?: sexos)?|les deux sexes|i alt|begge kjønn|båda könen|samtliga|yhteensä|ogółem|"
    r"celkem|skupaj|összesen|hm"
)
# What a letter means depends on its partner. M and V are Dutch or Spanish, so they settle nothing.
_MALE_AND_FEMALE_LETTERS = ("mf", "mw", "mk", "mž", "hm", "hf", "hd")


def unaccented(text: str) -> str:
    """Remove accents and letter case."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _spellings(words: dict[str, str]) -> dict[str, str]:
    found = {word.casefold(): sex for sex, text in words.items() for word in text.split()}
    return found | {unaccented(word): sex for word, sex in found.items() if len(word) > 4}


_IN_TEXT = _spellings(_WORDS)
SEX_WORDS = _IN_TEXT | _spellings(_SHORT_WORDS) | {"m": "male", "f": "female"}
SEX_WORD = re.compile(rf"(?<![^\W\d_])(?:{'|'.join(_IN_TEXT)})(?![^\W\d_])", re.IGNORECASE)


def sexes_named_in(text: str) -> set[str]:
    """Return the sexes that a text mentions."""
    return {_IN_TEXT.get(word.casefold(), "") for word in SEX_WORD.findall(text)} - {""}


def sex_named_in(text: str) -> str | None:
    """Return 'male' or 'female' if the text names just one of them."""
    sexes = sexes_named_in(text)
    return sexes.pop() if len(sexes) == 1 else None


def means_both(value: Any) -> bool:
    """Tell whether a level stands for the sexes together, with or without a code before it."""
    text = str(value).strip().casefold()
    return bool(_BOTH.fullmatch(text.rpartition(":")[2].strip())) or sexes_named_in(text) == SEXES


def sexes_of_letters(values: Iterable[Any]) -> dict[Any, str]:
    """Read initials that come as a telling pair: beside H for hombre, M is mujer."""
    letters = {value: value.strip().casefold() for value in values if isinstance(value, str)}
    for male, female in map(tuple, _MALE_AND_FEMALE_LETTERS):
        if {male, female} <= set(letters.values()):
            meaning = {male: "male", female: "female"}
            return {value: meaning[own] for value, own in letters.items() if own in meaning}
    return {}


def sexes_of_indicator(column: pd.Series) -> dict[Any, str]:
    """Read a 0/1 column that is named for one sex, such as `male`. Any other gives nothing."""
    name = re.sub(r"^(?:is|sex)[ _.]?", "", str(column.name).strip().casefold())
    if len(name) < 2 or name not in SEX_WORDS or not set(column.dropna().unique()) <= {0, 1}:
        return {}
    return {1: SEX_WORDS[name], 0: next(iter(SEXES - {SEX_WORDS[name]}))}
