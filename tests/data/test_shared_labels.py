import pickle

from fpm.data.cohort import records_of
from fpm.io.frames import value_labels
from tests.support import simulated


def test_a_cohort_keeps_its_labels_whatever_is_done_to_the_frames_around_it():
    frame = simulated.patients(200).assign(place=lambda rows: rows.index % 2)
    frame.attrs["value_labels"] = {"place": {0: "North", 1: "South"}}
    cohort = simulated.cohort(frame)
    given_back = cohort.data
    for each in (frame, given_back):
        assert type(each.attrs["value_labels"]) is dict
        each.attrs["value_labels"]["place"][0] = "Changed"
    for each in (cohort, cohort.query("age > 60"), pickle.loads(pickle.dumps(cohort))):
        assert value_labels(records_of(each).data) == {"place": {0: "North", 1: "South"}}
        assert value_labels(each.data) == {"place": {0: "North", 1: "South"}}
