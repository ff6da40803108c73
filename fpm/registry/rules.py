"""When a cell is too thin to report, and what is tried in its place."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fpm.advice import advice
from fpm.errors import FpmError, choose, show

REPORTED, FLAGGED, SUPPRESSED = "reported", "flagged", "suppressed"
FALLBACKS = {
    "merged": "merged age groups",
    "individual": "individual weights",
    "unstandardised": "the unstandardised estimate",
}
LIMITS = ("min_patients", "min_deaths", "min_per_age_group", "min_expected_survivors")


@dataclass(frozen=True)
class Thresholds:
    """The least that a cell needs.

    Attributes
    ----------
    programme : {"uk", "nordcan"}
        Whose standards the sites get.
    min_patients, min_deaths : float
        In the cell. Deaths are those up to the time of the estimate.
    min_age_specific : float
        Takes the place of `min_patients` in the row of one age group.
    min_per_age_group : float
        Patients in each age group of the standard.
    min_expected_survivors : float
        Patients who would be alive at that time without the cancer: in each age group of the
        standard, and in the cell.
    """

    title: str
    programme: str
    min_patients: float = 0
    min_age_specific: float = 0
    min_deaths: float = 0
    min_per_age_group: float = 0
    min_expected_survivors: float = 0
    fallbacks: tuple[str, ...] = tuple(FALLBACKS)

    def describe(self) -> str:
        """State the rules in sentences."""
        survivors = self.min_expected_survivors, "patients expected to survive other causes"
        cell = _needs((self.min_patients, "patients"), (self.min_deaths, "deaths"), survivors)
        group = _needs((self.min_per_age_group, "patients"), survivors)
        said = [f"The table follows {self.title}."]
        said += [f"A cell needs {cell}, or it is suppressed."] if cell else []
        if self.min_age_specific != self.min_patients:
            said.append(f"An age-specific cell needs {self.min_age_specific:g} patients.")
        said.append(f"Each age group needs {group + ', and ' if group else ''}enough follow-up.")
        if not self.fallbacks:
            return " ".join([*said, "Otherwise the cell is suppressed."])
        order = ", then ".join(FALLBACKS[name] for name in self.fallbacks)
        return " ".join([*said, f"Otherwise the cell is flagged, and these are tried: {order}."])


PROGRAMMES = {
    "uk": Thresholds("the UK rules", "uk", min_deaths=10, min_expected_survivors=10),
    "nordcan": Thresholds(
        "NORDCAN's rules", "nordcan", min_patients=30, min_age_specific=31, min_per_age_group=3,
        fallbacks=("merged", "individual"),
    ),
}  # fmt: skip


def read_rules(rules: Any) -> Thresholds:
    """Read a programme's name, or a mapping of the thresholds that differ from its `base`."""
    if not isinstance(rules, Mapping):
        return PROGRAMMES[choose("rules", str(rules).lower(), PROGRAMMES)]
    own = {choose("rules", key, ("base", *LIMITS, "fallbacks")): rules[key] for key in rules}
    base = read_rules(own.pop("base", "uk"))
    for key, value in own.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if key in LIMITS and not (is_number and value >= 0):
            raise FpmError(advice("In {rules}, ") + f"{key} must be 0 or more, not {show(value)}.")
    if "min_patients" in own:
        own["min_age_specific"] = own["min_patients"]
    if "fallbacks" in own:
        listed = own["fallbacks"] or ()
        listed = listed if isinstance(listed, list | tuple) else [listed]
        own["fallbacks"] = tuple({choose("fallbacks", name, FALLBACKS): None for name in listed})
    return replace(base, title=f"{base.title}, with changes", **own) if own else base


def _needs(*limits: tuple[float, str]) -> str:
    return " and ".join(f"{least:g} {what}" for least, what in limits if least)
