"""A table made from a frame is looked over as one read from a file is, but only warns."""

import numpy as np
import pytest

import fpm
from fpm.errors import collected
from tests.support import simulated

SOUND = simulated.rate_frame().query("2000 <= year <= 2003").reset_index(drop=True)
COLUMNS = {"age": "age", "year": "year", "by": "sex", "rate": "rate"}


def scaled(rows, factor):
    return SOUND.assign(rate=SOUND.rate * np.where(SOUND.eval(rows), factor, 1))


GROUPS = SOUND.query("age % 5 == 0 and age <= 90")
ODD = {
    "no population has": scaled("age == 60 and year == 2001 and sex == 1", 1000),
    "times those of the year before": scaled("year == 2002", 3),
    r"are 9\d\.?\d* times those|are 10\d\.?\d* times those": scaled("year == 2003", 100),
    "times those of other strata": scaled("sex == 1", 10),
    "adult ages in a row": scaled("50 <= age < 60 and year == 2001", 0),
    "At ages from 75.* times the usual": scaled("age >= 0", 5),
    "times the usual annual death rates.*monthly": scaled("age >= 0", 1 / 12),
    "times the usual": scaled("age >= 0", 60).query("age < 60"),
    "women have higher": SOUND.assign(sex=SOUND.sex.map({1: "female", 2: "male"})),
    "0 at its last age": scaled("age == 105 and year == 2001", 0),
    "numbers of age groups": GROUPS.assign(age=GROUPS.age // 5),
    "from all causes": SOUND.assign(cause="Heart disease"),
}


@pytest.mark.parametrize("words", ODD)
def test_what_is_doubted_in_a_file_is_doubted_in_a_frame(words, tmp_path):
    frame = ODD[words]
    with pytest.warns(fpm.FpmWarning, match=words) as caught:
        table = fpm.LifeTable(frame, **COLUMNS)
    assert len(caught) == 1
    assert not any(name in str(caught[0].message) for name in ("where=", "missing_values="))
    np.testing.assert_array_equal(table.to_frame()["rate"], frame["rate"])
    frame.to_csv(tmp_path / "rates.csv", index=False)
    # Under pytest a warning is raised, as an error is.
    with pytest.raises((fpm.FpmError, fpm.FpmWarning), match=words):
        fpm.LifeTable.read(tmp_path / "rates.csv", **COLUMNS)


@pytest.mark.parametrize("frame", ODD.values(), ids=range(len(ODD)))
def test_rates_that_are_meant_to_be_odd_give_no_warning(frame):
    with collected() as caught:
        fpm.LifeTable(frame, **COLUMNS, per=1)
    assert not caught


@pytest.mark.parametrize(
    "frame", [SOUND, SOUND.assign(rate=0.5), SOUND.assign(rate=0.0), SOUND.assign(cause="All")]
)
def test_sound_tables_and_worked_examples_give_none(frame):
    with collected() as caught:
        fpm.LifeTable(frame.join(frame["age"].rename(0)), **COLUMNS)
    assert not caught
