"""Averages of a model's predictions over patients.

A fitted model and the keywords `by`, `at`, `over` and `standard` go in, and `Estimates` come out.
Start with `cells.make_plan`, and go on to `standardize.standardize`.
"""
