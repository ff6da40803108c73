"""ICD-10 codes and names of sites: how they are grouped, and which standard each gets."""

import re
from collections.abc import Mapping
from typing import Any

from fpm.advice import advice
from fpm.errors import FpmError, show
from fpm.io.options import several

OTHER_SITES, UNKNOWN_SITE = "Other sites", "Unknown site"

DEFAULT_GROUPS = {
    "Lip, mouth and pharynx": "C00-C10, C12-C14",
    "Nasopharynx": "C11",
    "Oesophagus": "C15",
    "Stomach": "C16",
    "Small intestine": "C17",
    "Colon": "C18",
    "Rectum": "C19-C20",
    "Anus": "C21",
    "Liver": "C22",
    "Gallbladder and bile ducts": "C23-C24",
    "Pancreas": "C25",
    "Larynx": "C32",
    "Lung": "C33-C34",
    "Bone": "C40-C41",
    "Melanoma of the skin": "C43",
    "Other skin": "C44",
    "Mesothelioma": "C45",
    "Soft tissue": "C49",
    "Breast": "C50",
    "Vulva and vagina": "C51-C52",
    "Cervix": "C53",
    "Uterus": "C54-C55",
    "Ovary": "C56",
    "Penis": "C60",
    "Prostate": "C61",
    "Testis": "C62",
    "Kidney": "C64",
    "Bladder and urinary tract": "C65-C68",
    "Eye": "C69",
    "Brain and central nervous system": "C70-C72",
    "Thyroid": "C73",
    "Hodgkin lymphoma": "C81",
    "Non-Hodgkin lymphoma": "C82-C86",
    "Myeloma": "C90",
    "Acute lymphatic leukaemia": "C91.0",
    "Other leukaemia": "C91-C95",
}

GENERAL = {"icss": "icss1", "nordcan": "nordcan1"}
# The sites that do not take the general standard: codes, words in a name, and standards.
_SPECIAL = (
    ("C11", r"naso\W?pharyn", "icss2", "nordcan1"),
    ("C40-C41", r"\bbones?\b(?! marrow)", "icss2", "nordcan_bone"),
    (
        "C43, C49, C53, C70-C73",
        r"melanoma|(?:soft|connective)\W?tissue|cervix|cervical(?! (?:o?esoph|lymph|node))"
        r"|brain|\bcns\b|nervous system|\bthyroid",
        "icss2",
        "nordcan2",
    ),
    ("D32-D33, D42-D43", r"meningioma", "icss1", "nordcan2"),
    ("C62, C81", r"\btest(?:i[sc]\b|icle|icular|es\b)|hodgkin", "icss3", "nordcan3"),
    ("C91.0", r"acute lymph\w* leuk|leuk\w*\W+acute lymph", "icss3", "nordcan_leukaemia"),
)
# What a name says that its site is not, as in "non-Hodgkin" and "skin excluding melanoma".
# What it merely includes does not decide either.
_DENIED = re.compile(r"\bnon\W*\w+|\b(?:excl\w*|incl\w*|except|without|other than|not)\b.*")
_SUBSITE = r"(?:\.?(\d)\d{0,2}|[,_ ](\d)(?=\s*$)|\.?X)?"
_THROUGH = r"\s*(?:[-\u2010-\u2015\u2212]|TO)\s*"
_RANGE = re.compile(
    rf"([A-Z]?) ?(\d\d){_SUBSITE}(?:{_THROUGH}([A-Z]?)(\d\d){_SUBSITE})?\.?(?![\w.])"
)
# A number without its letter, as in "C18, 19", needs a mark before it and no word after it.
_BETWEEN = re.compile(
    r"(?:[\s,;+/&]|AND\b)+(?=[A-Z] ?\d\d)|\s*[,;+/&]\s*(?=[\d.]+\s*(?:$|[-,;+/&)]))"
)
_BUT = re.compile(r"[\s,(]*(?:EXCL?\w*\.?|EXCEPT|WITHOUT|(?:BUT )?NOT)\s*")
_BRACKETED = re.compile(r"[(\[]\s*(?:ICD-? ?10:?\s*)?(?=[A-Z]\d\d)")
_CANCERS = "C00-C97, D00-D48"


def codes_in(value: Any) -> frozenset[str]:
    """Return the four-character codes that a text starts with, or has in brackets.

    It reads "C18.0", "C18-C20, C26", "C00-C97 except C44" and "Lung (C33-C34)".
    """
    text = str(value).upper().strip()
    ranges, end = _ranges(text, 0)
    if not ranges and (bracket := _BRACKETED.search(text)):
        ranges, end = _ranges(text, bracket.end())
    left_out = _ranges(text, but.end())[0] if (but := _BUT.match(text, end)) else []
    return frozenset().union(*ranges).difference(*left_out)


def _ranges(text: str, place: int) -> tuple[list[frozenset[str]], int]:
    """Read a list of codes and ranges, and say where it ends."""
    found, letter, end = [], "", place
    while (match := _RANGE.match(text, place)) and (letter := match[1] or letter):
        first, last = match[3] or match[4], match[7] or match[8]
        start = 1000 * ord(letter) + int(match[2] + (first or "0"))
        letter = match[5] or letter
        stop = int(match[6] + (last or "9") if match[6] else match[2] + (first or "9"))
        numbers = range(start, 1000 * ord(letter) + stop + 1)
        found.append(frozenset(f"{chr(n // 1000)}{n % 1000:03}" for n in numbers))
        end = match.end()
        if not (between := _BETWEEN.match(text, end)):
            break
        place = between.end()
    return found, end


def is_cancer_code(value: Any) -> bool:
    """Tell whether a value is an ICD-10 code of a neoplasm."""
    return bool(own := codes_in(value)) and own <= _CANCER_CODES


def standard_for(names: tuple[Any, ...], family: str) -> str:
    """Name a site's standard in the "icss" or "nordcan" family, from its value and its label."""
    own = next(filter(None, map(codes_in, names)), None)
    words = _DENIED.sub("", " ".join(map(str, names)).casefold().replace("_", " "))
    for (_, pattern, icss, nordcan), codes in zip(_SPECIAL, _SPECIAL_CODES, strict=True):
        if own <= codes if own else re.search(pattern, words):
            if family == "icss":
                return icss
            # NORDCAN counts the brain with endocrine tumours among the general sites.
            return GENERAL[family] if "endocrine" in words else nordcan
    return GENERAL[family]


class SiteGroups:
    """Names, each with its codes. A code within two groups goes to the narrower entry."""

    def __init__(self, groups: Any) -> None:
        if groups is True or (isinstance(groups, str) and groups.lower() == "default"):
            groups = DEFAULT_GROUPS
        if not isinstance(groups, Mapping) or not groups:
            raise FpmError(
                advice("Give {site_groups}, ", site_groups="default")
                + "or a mapping from names to codes, such as {'Colorectal': 'C18-C20'}."
            )
        self.is_own = groups is not DEFAULT_GROUPS
        self.names = [str(name) for name in groups]
        self._entries = [
            (str(name), _plain(entry), codes)
            for name, entries in groups.items()
            for entry in several(entries)
            for codes in _parts(entry)
        ]

    def holding(self, names: tuple[Any, ...]) -> list[tuple[int, str]]:
        """List the width and the group of each entry that holds a site."""
        own, texts = next(filter(None, map(codes_in, names)), None), set(map(_plain, names))
        return [
            (len(codes), name)
            for name, text, codes in self._entries
            if text in texts or (own and own <= codes)
        ]

    def group_of(self, names: tuple[Any, ...]) -> str:
        """Return the group of a site, given its value and its label."""
        if not (widths := self.holding(names)):
            return OTHER_SITES if any(map(is_cancer_code, names)) else UNKNOWN_SITE
        narrowest = sorted({name for width, name in widths if width == min(widths)[0]})
        if len(narrowest) > 1:
            raise FpmError(
                advice("{site_groups} puts ")
                + f"{show(names[0])} in both {narrowest[0]!r} and {narrowest[1]!r}. Give each "
                "code one group."
            )
        return narrowest[0]


def _parts(entry: Any) -> list[frozenset[str]]:
    """Return the codes of each range in an entry, or one empty set for a name."""
    ranges, codes = _ranges(str(entry).upper().strip(), 0)[0], codes_in(entry)
    if not all(ranges):
        raise FpmError(
            advice("In {site_groups}, ")
            + f"{show(entry)} runs backwards. Put the lower code first."
        )
    return [each & codes for each in ranges] or [codes]


def _plain(value: Any) -> str:
    return (value if isinstance(value, str) else show(value)).strip().casefold()


_CANCER_CODES = codes_in(_CANCERS)
_SPECIAL_CODES = [codes_in(codes) for codes, *_ in _SPECIAL]
