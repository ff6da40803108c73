"""Published results and public data, which live outside the repository."""

import functools
import json
import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("FPM_SHARED", ROOT.parent / "shared"))


def shared_path(*parts):
    """Skip only if the whole folder is absent: a file missing from it is a failure."""
    if not SHARED.is_dir():
        pytest.skip("the reference data are not in ../shared or FPM_SHARED")
    return SHARED.joinpath(*parts)


def data_path(name):
    return shared_path("reference", "data", name)


def read_case(route, name):
    return json.loads(shared_path("reference", route, f"{name}.json").read_text(encoding="utf-8"))


def read_stata(name, **options):
    return _read_stata(data_path(name), **options).copy()


@functools.cache
def _read_stata(path, **options):
    return pd.read_stata(path, convert_categoricals=False, **options)
