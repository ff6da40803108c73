"""Relative survival for cancer registries: flexible parametric models and their checks."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpm.data.cohort import Cohort as Cohort
    from fpm.data.life_table import LifeTable as LifeTable
    from fpm.data.prepare import prepare as prepare
    from fpm.data.standards import Standard as Standard
    from fpm.diagnostics.check import check as check
    from fpm.diagnostics.piecewise import PiecewiseModel as PiecewiseModel
    from fpm.diagnostics.sensitivity import sensitivity as sensitivity
    from fpm.errors import ConvergenceWarning as ConvergenceWarning
    from fpm.errors import FpmError as FpmError
    from fpm.errors import FpmWarning as FpmWarning
    from fpm.errors import NegativeHazardWarning as NegativeHazardWarning
    from fpm.estimates.table import Estimates as Estimates
    from fpm.fitting.fit import Fit as Fit
    from fpm.fitting.fit import load as load
    from fpm.fitting.model import Model as Model
    from fpm.io import read_data as read_data
    from fpm.model.rcs import rcs as rcs
    from fpm.nonparametric.estimation import estimate as estimate
    from fpm.nonparametric.full_table import survival_table as survival_table
    from fpm.nonparametric.log_rank import log_rank_test as log_rank_test

__version__ = "0.1.0"

# Names load on first use, so that `import fpm` does not wait for SciPy, statsmodels or matplotlib.
_HOMES = {
    "Cohort": "fpm.data.cohort",
    "ConvergenceWarning": "fpm.errors",
    "Estimates": "fpm.estimates.table",
    "Fit": "fpm.fitting.fit",
    "FpmError": "fpm.errors",
    "FpmWarning": "fpm.errors",
    "LifeTable": "fpm.data.life_table",
    "Model": "fpm.fitting.model",
    "NegativeHazardWarning": "fpm.errors",
    "PiecewiseModel": "fpm.diagnostics.piecewise",
    "Standard": "fpm.data.standards",
    "check": "fpm.diagnostics.check",
    "estimate": "fpm.nonparametric.estimation",
    "log_rank_test": "fpm.nonparametric.log_rank",
    "load": "fpm.fitting.fit",
    "prepare": "fpm.data.prepare",
    "rcs": "fpm.model.rcs",
    "read_data": "fpm.io",
    "sensitivity": "fpm.diagnostics.sensitivity",
    "survival_table": "fpm.nonparametric.full_table",
}
_MODULES = ("datasets", "simulation")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"fpm.{name}")
    if name in _HOMES:
        globals()[name] = getattr(_import_module(_HOMES[name]), name)
        return globals()[name]
    from fpm.errors import nearest

    raise AttributeError(f"module 'fpm' has no attribute {name!r}.{nearest(name, __all__)}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
