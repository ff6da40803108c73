"""Checks of a fitted model.

A `Fit` goes in, and a verdict comes out. `check` compares it with the data, and `sensitivity` with
other degrees of freedom. Start with `check.front`.
"""

from fpm.fitting.saving.old_pickles import provide_old_modules

provide_old_modules()
