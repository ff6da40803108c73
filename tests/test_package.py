import io
import subprocess
import sys

import pytest

import fpm
from fpm import running
from tests.support.shared import ROOT


def test_heavy_libraries_load_on_first_use():
    script = (
        "import sys, fpm; from tests.support import simulated;"
        "fpm.Model(simulated.cohort(), 'age').fit().meansurv(5);"
        "print({'statsmodels', 'matplotlib', 'joblib'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=ROOT
    )
    assert printed.stdout.strip() == b"set()"


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(fpm, name).__doc__ for name in fpm.__all__)
    with pytest.raises(AttributeError, match="Did you mean 'LifeTable'"):
        _ = fpm.Lifetable


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_terminals_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(running, "SECONDS_BEFORE_BAR", 0)
    assert list(running.progress(range(3), "Working")) == [0, 1, 2]
    assert ("Working" in stream.getvalue()) == terminal
