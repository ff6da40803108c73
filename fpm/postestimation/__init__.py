"""Predictions, averages and integrals of a fitted model.

A `Fitted` model and a `Request` go in, and `Estimates` come out. The model is reached only through
`fpm.model.interface`. Start with `measures`, in which each measure reads like its formula.
"""
