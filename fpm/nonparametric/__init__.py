"""Estimators that need no model: a cohort's `Records` go in, and `Estimates` come out.

Start at `estimate`. `study_design` checks the request and places the patients, `standardisation`
cuts each group into samples, and `pooling` averages their curves. Those come from `continuous` or
`intervals`, and their errors from `variances`. `reliability` counts, marks and warns.
"""
