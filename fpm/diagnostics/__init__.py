"""Checks of a fitted model.

A `Fit` goes in, and a verdict comes out. `check` compares it with the data, and `sensitivity` with
other degrees of freedom. Start with `check.front`.
"""
