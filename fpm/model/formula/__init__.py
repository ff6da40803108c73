"""Formulas of covariates.

Formula text and a frame go in, and design columns come out, with the memory that reproduces them
on new rows. Start with `covariates.Covariates`.
"""

# The pickles of version 0.1.0 look for these names here.
from fpm.model.formula.covariates import Covariates, Term, _ModuleName

__all__ = ["Covariates", "Term", "_ModuleName"]
