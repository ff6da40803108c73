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
    ("C11", r"nasopharyn", "icss2", "nordcan1"),
    ("C40-C41", r"\bbones?\b(?! marrow)", "icss2", "nordcan_bone"),
    (
        "C43, C49, C53, C70-C73",
        r"melanoma|soft tissue|cervix|cervical|brain|\bcns\b|nervous system|\bthyroid",
        "icss2",
        "nordcan2",
    ),
    ("D32-D33, D42-D43", r"meningioma", "icss1", "nordcan2"),
    ("C62, C81", r"testi[sc]\b|testicular|\btestes\b|hodgkin", "icss3", "nordcan3"),
    ("C91.0", r"acute lymph\w* leuk", "icss3", "nordcan_leukaemia"),
)
# What a name says that its site is not, as in "non-Hodgkin" and "skin excluding melanoma".
_DENIED = re.compile(r"\bnon\W*\w+|\b(?:excl\w*|except|without|other than|not)\b.*")
_CODE = re.compile(r"([A-Z])(\d\d)(?:\.?(\d)\d?|\.?X)?")
_RANGE = re.compile(rf"{_CODE.pattern}(?: ?[-\u2013] ?\1?(\d\d)(?:\.?(\d))?)?\.?(?![\w.])")
_CANCERS = "C00-C97, D00-D48"


def codes_in(value: Any) -> frozenset[str]:
    """Return the four-character codes that a text starts with: "C18", "C18.0", "C18-C20, C26"."""
    found: set[str] = set()
    for part in re.split(r"[,;+]", str(value).upper()):
        if not (match := _RANGE.match(part.strip())):
            break
        letter, first, digit, last, last_digit = match.groups()
        end = last + (last_digit or "9") if last else first + (digit or "9")
        found |= {f"{letter}{n:03}" for n in range(int(first + (digit or "0")), int(end) + 1)}
    return frozenset(found)


def is_cancer_code(value: Any) -> bool:
    """Tell whether a value is an ICD-10 code of a neoplasm."""
    return bool(own := codes_in(value)) and own <= _CANCER_CODES


def standard_for(names: tuple[Any, ...], family: str) -> str:
    """Name a site's standard in the "icss" or "nordcan" family, from its value and its label."""
    own = next(filter(None, map(codes_in, names)), None)
    words = _DENIED.sub("", " ".join(map(str, names)).casefold().replace("_", " "))
    for (_, pattern, icss, nordcan), codes in zip(_SPECIAL, _SPECIAL_CODES, strict=True):
        if own <= codes if own else re.search(pattern, words):
            # NORDCAN counts the brain with endocrine tumours among the general sites.
            general = family == "nordcan" and "endocrine" in words
            return GENERAL[family] if general else icss if family == "icss" else nordcan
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
        self.names = [str(name) for name in groups]
        self._entries = [
            (str(name), _plain(entry), codes_in(entry))
            for name, entries in groups.items()
            for listed in several(entries)
            for entry in (re.split("[,;]", listed) if codes_in(listed) else [listed])
        ]

    def group_of(self, names: tuple[Any, ...]) -> str:
        """Return the group of a site, given its value and its label."""
        own, texts = next(filter(None, map(codes_in, names)), None), set(map(_plain, names))
        widths = [
            (len(codes), name)
            for name, text, codes in self._entries
            if text in texts or (own and own <= codes)
        ]
        if not widths:
            return OTHER_SITES if any(map(is_cancer_code, names)) else UNKNOWN_SITE
        narrowest = sorted({name for width, name in widths if width == min(widths)[0]})
        if len(narrowest) > 1:
            raise FpmError(
                advice("{site_groups} puts ")
                + f"{show(names[0])} in both {narrowest[0]!r} and {narrowest[1]!r}. Give each "
                "code one group."
            )
        return narrowest[0]


def _plain(value: Any) -> str:
    return (value if isinstance(value, str) else show(value)).strip().casefold()


_CANCER_CODES = codes_in(_CANCERS)
_SPECIAL_CODES = [codes_in(codes) for codes, *_ in _SPECIAL]
