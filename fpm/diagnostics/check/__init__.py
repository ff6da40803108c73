"""A model's average against the non-parametric estimate.

A `Fit` goes in, and a `Check` comes out. Start with `front.check`.
"""
