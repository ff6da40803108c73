"""The same patients give the same answer, however they are written down."""

import functools
import inspect

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import collected
from tests.invariances import ways
from tests.invariances.calls import CALLS, Session

DESIGNS = ("cohort", "period")
BOOTSTRAPS = ("Fit.standardize, bootstrap", "estimate, bootstrap")

# The cells that make no sense: (ways, designs, calls, why). None stands for all.
EXEMPT = [
    (None, ["period"], ["estimate, Hakulinen"], "The method is refused under delayed entry."),
    (
        ["saved_and_loaded"],
        None,
        ["Fit.standardize, sandwich", "Fit.standardize, bootstrap", "check", "sensitivity"],
        "They go back to the patients, whom a saved model does not hold.",
    ),
    (
        ["awkward_names"],
        None,
        ["simulation.draw_cohort"],
        "A draw writes the column 'time', so it refuses to overwrite a covariate of that name.",
    ),
]
# The cells in which estimates agree, and standard errors only up to chance.
BY_CHANCE = (
    ["shuffled", "split_at_random_times", "frequency_weights"],
    BOOTSTRAPS,
    "One seed draws other patients when the rows are in another order or number.",
)
# The public calls that are in no column, and why.
NO_NUMBERS_FROM_PATIENTS = {
    "They make the rows of the grid.": ["Cohort", "load", "Fit.save"],
    "They take files or rates, and their own tests vary those.": [
        "read_data", "prepare", "LifeTable", "rcs", "datasets", "grid",
    ],
    "They show or hold the numbers of other columns.": [
        "Estimates.to_frame", "Estimates.plot", "Estimates.plot_stacked", "Estimates.plot_surface",
        "save_tables",
    ],
}  # fmt: skip


def is_exempt(way, design, call):
    return any(
        all(
            names is None or name in names
            for name, names in zip((way, design, call), cell, strict=False)
        )
        for cell in EXEMPT
    )


def numbers(result, with_errors=True):
    if isinstance(result, fpm.Estimates):
        wanted = ["estimate", "reliable", "at_risk", "deaths"] + [
            "se",
            "lower",
            "upper",
        ] * with_errors
        result = result.to_frame().filter(wanted)
    if isinstance(result, pd.DataFrame):
        result = result.select_dtypes(["number", "bool"])
    return np.asarray(result, dtype=np.float64)


@functools.cache
def answers(way, design):
    """Return each call's result and the kinds of warning that it gave, or else its error."""
    session = Session(ways.WAYS.get(way, ways.plain)(design == "period"))
    found = {}
    for name, call in CALLS.items():
        if not is_exempt(way, design, name):
            with collected() as warnings:
                try:
                    found[name] = call(session), [type(warning) for warning in warnings]
                except fpm.FpmError as error:
                    found[name] = error, None
    return found


@pytest.mark.parametrize("design", DESIGNS)
def test_the_plain_writing_is_a_sound_analysis(design):
    assert {name: said for name, (_, said) in answers("plain", design).items() if said != []} == {}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("way", ways.WAYS)
def test_every_call_agrees_with_the_plain_writing(way, design):
    faults = {}
    for call, (result, said) in answers(way, design).items():
        expected, expected_said = answers("plain", design)[call]
        if said != expected_said:
            faults[call] = said or str(result)
            continue
        with_errors = not (way in BY_CHANCE[0] and call in BY_CHANCE[1])
        ours, theirs = numbers(result, with_errors), numbers(expected, with_errors)
        # Integrals choose their panels from the rows, and are good to a part in a million.
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, 1e-7, equal_nan=True):
            faults[call] = (ours, theirs)
    assert faults == {}


def test_every_public_call_is_a_column_or_has_a_reason():
    named = {name for title in CALLS for name in title.split(", ")}
    named |= {name for names in NO_NUMBERS_FROM_PATIENTS.values() for name in names}
    public = [name for name in fpm.__all__ if not name.endswith(("Error", "Warning"))]
    for owner in ("Fit", "Estimates"):
        methods = inspect.getmembers(getattr(fpm, owner), inspect.isfunction)
        public += [f"{owner}.{name}" for name, _ in methods if not name.startswith("_")]
    covered = named | {name.partition(".")[0] for name in named}
    assert [name for name in public if name not in covered] == []
