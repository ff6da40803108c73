"""`Model` and `Fit`: the fronts of the model route.

A `Cohort` and a formula go in, and a `Fit` comes out. Start with `model.Model`. `setup` prepares
and searches, and `assembly` turns any model's maximum into the parts of a `Fit`. `smooth` has the
penalised models.
"""
