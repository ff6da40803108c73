"""`SmoothModel` and `auto_fit`: the fronts of the penalised models.

A `Cohort` goes in, and a `Fit` comes out. Start with `model`.
"""
