"""Seeded work gives the same numbers, to the last bit, wherever it runs."""

import os

import joblib
import pandas as pd
import pytest

import fpm
from fpm.running import run_tasks
from fpm.simulation import draw_cohort, run_study
from tests.support import simulated

BOOTSTRAP = {"variance": "bootstrap", "n_boot": 6, "seed": 3}


def study(n_jobs):
    patients, table = simulated.patients(150), simulated.life_table()

    def draw(random):
        return draw_cohort(
            patients, lambda time, _: 0.3 * time, table, age="age", year="year", max_time=18,
            seed=random,
        )  # fmt: skip

    methods = {
        "model": lambda cohort: fpm.Model(cohort, "age", df=1).fit().meansurv([1, 18]),
        # Few reach 18 years, so this warns and fails at times. It also nests a parallel call.
        "resampled": lambda cohort: fpm.estimate(cohort, [1, 18], **BOOTSTRAP | {"n_boot": 2}),
    }
    with pytest.warns(fpm.FpmWarning, match="resampled: . failed"):
        result = run_study(draw, methods, {1: 0.74, 18: 0.0045}, n_replicates=6, n_jobs=n_jobs)
    return [result.to_frame(), result.replicates(), result.problems()]


def model():
    return fpm.Model(simulated.cohort(simulated.patients(600)), "age", df=2)


def model_bootstrap(n_jobs):
    return [model().fit().meansurv([1, 5], by="sex", n_jobs=n_jobs, **BOOTSTRAP).to_frame()]


def nonparametric_bootstrap(n_jobs):
    return [fpm.estimate(model().cohort, [1, 5], by="sex", n_jobs=n_jobs, **BOOTSTRAP).to_frame()]


def sensitivity(n_jobs):
    result = fpm.sensitivity(model(), df=[1, 3, 4], times=[1, 5], n_jobs=n_jobs)
    return [result.to_frame(), result.estimates()]


def tables(n_jobs):
    found = fpm.registry_tables(model().cohort, site="stage", totals="stage", n_jobs=n_jobs)
    return [found.to_frame()]


@pytest.fixture(
    scope="module", params=[study, model_bootstrap, nonparametric_bootstrap, sensitivity, tables]
)
def work(request):
    return request.param, request.param(1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_two_processes_give_the_serial_numbers(work):
    run, serial = work
    assert_same(run(2), serial)


def test_a_dask_cluster_gives_the_serial_numbers(work, client):
    run, serial = work
    with joblib.parallel_config(backend="dask", client=client):
        assert_same(run(None), serial)


def test_the_cluster_does_the_work(client):
    with joblib.parallel_config(backend="dask", client=client):
        used = run_tasks(lambda _: os.getpid(), range(4), None, "Working")
    assert set(used) <= set(client.run(os.getpid).values()) - {os.getpid()}


def test_threads_give_a_study_the_serial_numbers_and_warnings():
    with joblib.parallel_config(backend="threading"):
        threaded = study(2)
    assert_same(threaded, study(1))
