"""Relative survival for cancer registries: flexible parametric models and their checks.

Patients and a `LifeTable` go in, as a `Cohort`, and `Estimates` come out. Start with `Cohort`, and
go on to `auto_fit` or `Model` for a model, or to `estimate` for the non-parametric estimators.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so `import fpm` does not wait for pandas or SciPy.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        return _load(name)
    from fpm.errors import nearest

    raise AttributeError(f"module 'fpm' has no attribute {name!r}.{nearest(name, __all__)}")
