import pickle

import pytest

import fpm
from fpm.advice import Option, advice, options_in, sentences, separated, spelt
from fpm.errors import collected, message_of, warn
from tests.support import simulated


def test_options_survive_joining_and_pickling_and_users_braces_are_text():
    message = sentences(["Column '{age}'.", "" + advice("Give {died} or {time}.", died=[1, 2])])
    message = pickle.loads(pickle.dumps(message + " sex=1"))
    assert message == "Column '{age}'. Give died=[1, 2] or time=. sex=1"
    assert options_in(message) == (Option("died", [1, 2]), Option("time"))
    assert spelt(message, lambda option: f"--{option.keyword}").endswith("--died or --time. sex=1")


def test_a_separator_stands_only_between_parts_that_say_something():
    message = separated(" or ", ["", Option("age"), "", advice("{birth}"), "neither"])
    assert message == "age= or birth= or neither"
    assert options_in(message) == (Option("age"), Option("birth"))
    assert separated("; ", [""]) == ""


def test_an_error_carries_its_remedy_as_data():
    patients, table = fpm.datasets.load_example(200)
    cohort = fpm.Cohort(
        patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age"
    )
    with pytest.raises(fpm.FpmError) as refusal:
        cohort.period(2016, 2018)
    assert cohort.period(**dict(refusal.value.remedies)).year.max() > 2018


def test_collected_warnings_are_held_once_each():
    with collected() as held:
        for _ in range(2):
            simulated.cohort(simulated.patients(50).assign(age=60))
    assert [options_in(message_of(warning))[0] for warning in held] == [Option("add_half", ["age"])]
    with pytest.warns(fpm.FpmWarning, match="again"):
        warn("again")
