"""The engine of every model whose predictor is the log of the excess hazard.

A `Basis` and a `Sample` go in; the likelihood, its maximum under any penalty, and the cumulative
hazards of predictions come out. Start with `basis`, and go on to `likelihood` and `surface`.
"""
