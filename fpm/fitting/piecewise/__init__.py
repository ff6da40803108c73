"""The model whose excess hazard is constant within intervals.

A `Cohort` and breaks go in, and a `PiecewiseFit` comes out. Start with `model.PiecewiseModel`.
"""
