import pytest

import fpm

DATES = {"diagnosis": "diagnosis", "exit": "exit", "event": "dead", "age": "age"}


@pytest.fixture(scope="session")
def registry():
    return fpm.datasets.load_registry(12_000, seed=1)


@pytest.fixture(scope="session")
def make(registry):
    """Make a cohort of some sites of the simulated registry, or of a changed frame."""

    def make(sites=("Colon", "Melanoma", "Prostate"), change=lambda frame: frame, **keywords):
        frame = registry.patients[registry.patients.site.isin(sites)]
        return fpm.Cohort(change(frame), registry.table, **DATES | keywords)

    return make
