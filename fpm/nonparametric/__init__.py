"""Estimators that need no model: a cohort's `Records` go in, and `Estimates` come out.

Start at `estimate`. `study_design` checks the request and places the patients, `standardisation`
cuts each group into samples and pools their curves, and `reliability` says where they run short.
A sample's curves come from `continuous` or `intervals`, and their errors from `variances`.
"""
