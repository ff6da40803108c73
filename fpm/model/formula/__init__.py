"""Formulas of covariates.

Formula text and a frame go in, and design columns come out, with the memory that reproduces them
on new rows. Start with `covariates.Covariates`. It reads the text with `parsing`, runs each factor
with `expressions` and `transforms`, codes categories with `contrasts`, and multiplies the factors
of each term with `products`.
"""

# The pickles of version 0.1.0 look for these names here.
from fpm.model.formula.covariates import Covariates, Term, _ModuleName

__all__ = ["Covariates", "Term", "_ModuleName"]
