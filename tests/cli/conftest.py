import pytest

from fpm.cli import main
from tests.support import simulated


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A working folder with patients.csv and rates.csv."""
    monkeypatch.chdir(tmp_path)
    simulated.patients(2000).to_csv("patients.csv", index=False)
    simulated.rate_frame().query("year < 2025").to_csv("rates.csv", index=False)
    return tmp_path


@pytest.fixture
def no_pictures(monkeypatch):
    """Skip the drawing, which takes most of a small analysis's time."""
    monkeypatch.setattr("fpm.report.page.front.figure", lambda *_, **__: "")


@pytest.fixture
def analyse(files, capsys):
    """Run the command on those files; return its status, output and errors."""

    def run(*flags, patients="patients.csv"):
        columns = ["--time", "t", "--event", "dead", "--age", "age", "--year", "year"]
        table = [] if "--life-table" in flags else ["--life-table", "rates.csv"]
        try:
            status = main(["analyse", patients, *table, *columns, "--out", "out", *flags])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
