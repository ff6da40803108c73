import pandas as pd
import pytest

import fpm

FRAME = pd.DataFrame(
    {"t": 1.0, "dead": 1, "stage": [0, 1, 2, 2], "the site": [5, 6, 5, 6], "sex": list("MFFM")}
)
FRAME.attrs["value_labels"] = {
    "stage": {0: "Unknown", 1: "Local (I)", 2: "stage == 'x'"},
    "the site": {5: "Colon", 6: "Rectum"},
}
COHORT = fpm.Cohort(FRAME, time="t", event="dead")


@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("stage != 'Unknown'", [1, 2, 3]),
        ("'Unknown' == stage or stage == 1", [0, 1]),
        ("stage in ['Unknown', 'Local (I)']", [0, 1]),
        ("stage not in ('Local (I)', 0) and sex == 'F'", [2]),
        ("stage.isin(['Unknown'])", [0]),
        ("""stage == "stage == 'x'" """, [2, 3]),
        ("`the site` == 'Rectum' & stage > 1", [3]),
        ("stage == @label or stage in @labels", [0, 1]),
        ("stage == 1 + 1", [2, 3]),
        ("stage + 1 == 2", [1]),
    ],
)
def test_labels_stand_for_their_codes(expression, rows):
    label, labels = "Unknown", ["Local (I)"]  # noqa: F841
    assert COHORT.query(expression).data.index.tolist() == rows


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("stage != 'Unkown'", "Did you mean 'Unknown'"),
        ("t != '1'", "holds numbers"),
        ("sex != 1", "holds text"),
    ],
)
def test_words_against_numbers_are_refused(expression, message):
    with pytest.raises(fpm.FpmError, match=message):
        COHORT.query(expression)
