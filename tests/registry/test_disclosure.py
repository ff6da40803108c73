import itertools

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.registry.disclosure import hide_counts, without_counts


def table_of(counts):
    """Lay out an array of patients with the totals over all its axes."""
    levels = [[*range(size), "All"] for size in counts.shape]
    keys = list(itertools.product(*levels))
    patients = [counts[tuple(slice(None) if k == "All" else k for k in key)].sum() for key in keys]
    names = list("abc"[: counts.ndim])
    return names, pd.DataFrame(keys, columns=names).assign(
        period="p", method="m", measure="m", time=1.0, design="period", patients=patients,
        deaths=100, at_risk=0, estimate=0.5, se=0.1, lower=0.3, upper=0.7, status="reported",
        reason="", standard="s",
    )  # fmt: skip


def recoverable(counts, least=5):
    """List the small cells that are a linear combination of the printed ones."""
    names, frame = table_of(counts)
    hidden = hide_counts(frame, names, names, least).patients.isna().to_numpy()
    small = frame.patients.to_numpy() < least
    assert hidden[small].all()
    units = np.eye(counts.size).reshape(-1, *counts.shape)
    design = np.array([table_of(unit)[1].patients for unit in units]).T
    rank = np.linalg.matrix_rank(design[~hidden])
    return [
        row
        for row in np.flatnonzero(small)
        if np.linalg.matrix_rank(np.vstack([design[~hidden], design[row]])) == rank
    ]


def test_the_next_smallest_count_is_hidden_with_a_small_one():
    names, frame = table_of(np.array([3, 40, 20, 90]))
    found = hide_counts(frame, names, names, 5)
    assert list(found.patients.fillna(-1)) == [-1, 40, -1, 90, 153]
    assert list(found.estimate.isna()) == [True, False, False, False, False]
    assert found.reason[2] == "A count is hidden against disclosure."


@pytest.mark.parametrize("small", [1, 4])
def test_the_sum_of_the_hidden_counts_is_neither_small_nor_the_most_it_can_be(small):
    names, frame = table_of(np.array([small, small, 20, 90]))
    assert list(hide_counts(frame, names, names, 5).patients.isna()) == [1, 1, 1, 0, 0]


def test_a_cell_that_bridges_two_hidden_blocks_is_protected():
    # Every row and column has two hidden cells or more, yet the sums give the 4 away.
    counts = np.array([[3, 3, 4, 50], [3, 3, 60, 70], [80, 90, 3, 3], [55, 65, 3, 3]])
    assert recoverable(counts) == []


@pytest.mark.parametrize("seed", range(8))
def test_no_small_count_follows_from_the_totals(seed):
    random = np.random.default_rng(seed)
    shape = [(4, 5), (3, 2, 3)][seed % 2]
    assert recoverable(random.choice([1, 3, 8, 20, 45, 70, 90], shape)) == []


def test_a_real_table_shows_no_small_count_nor_difference(make):
    cohort, asked = make(["Bone", "Brain", "Hodgkin lymphoma"]), {"site": "site", "periods": 10}
    asked |= {"by": "sex", "totals": ["sex", "site"], "index": True}
    shown, hidden = (fpm.registry_tables(cohort, hide_below=k, **asked) for k in (None, 8))
    whole, frame = shown.to_frame(), hidden.to_frame()
    assert (whole.patients < 8).any()
    assert "at_risk" not in frame
    between = frame.deaths.diff()[frame.time == 5]
    alive = (frame.patients - frame.deaths)[frame.design == "cohort"]
    for counts in (frame.patients, frame.deaths, between[between != 0], alive):
        assert counts.min() >= 8
    assert (frame.patients.isna() | (frame.patients == whole.patients)).all()
    assert (frame.reason[frame.isna().any(axis=1)] != "").all()
    assert f"{len(cohort)} patients" in repr(shown)
    assert f"{len(cohort)} patients" not in repr(hidden)


def test_an_estimate_does_not_show_the_deaths_that_are_hidden(make):
    def one_death(frame):
        frame = frame[frame.diagnosis < "2010"]
        early = (frame.exit - frame.diagnosis).dt.days < 366
        return pd.concat([frame[early].head(1), frame[~early].head(39)])

    cohort = make(["Colon"], one_death)
    asked = {"measure": ["all_cause_survival", "net_survival"], "standard": "none"}
    shown = fpm.registry_tables(cohort, 1, rules="nordcan", **asked).to_frame()
    assert shown.estimate[0] == pytest.approx(39 / 40)
    hidden = fpm.registry_tables(cohort, 1, rules="nordcan", hide_below=5, **asked).to_frame()
    assert hidden[["estimate", "se", "lower", "upper", "deaths"]].isna().all(axis=None)
    assert hidden.reason.str.startswith("The estimate would show a count.").all()


def test_the_result_keeps_no_share_of_a_hidden_count(make):
    def parts(frame):
        return frame.assign(part=np.searchsorted([3, 400], np.arange(len(frame)), side="right"))

    cohort, asked = make(["Colon"], parts), {"by": "part", "totals": "part"}
    shown, hidden = (fpm.registry_tables(cohort, 1, hide_below=k, **asked) for k in (None, 5))
    assert list(np.isnan(hidden.outline.share_of_total["part"])) == [True, True, False, False]
    exact, near = (each.contrast("part", "All").to_frame().se[1] for each in (shown, hidden))
    assert near == pytest.approx(exact, rel=0.1)


def test_messages_lose_their_counts_but_keep_their_thresholds():
    text = "Fewer than 10 deaths. Dropped 2 rows (index 4, 9). Only 3 of 1,200 patients, in C18."
    assert without_counts(text) == (
        "Fewer than 10 deaths. Dropped [hidden] rows. Only [hidden] patients, in C18."
    )
