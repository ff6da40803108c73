"""Which results of a model can be relied on.

Estimates and the `Support` behind them go in, and their marks, warnings and notes come out. Start
with `front.review`, and go on to `marks.mark`.
"""
