"""Continuous time: a `RiskSample` goes in, and its curves and their derivatives come out.

Start at `estimators`. `weights` says how life tables move the patients' weights, `risk_sets` adds
them up, and `derivatives` gives each patient's influence. `fixed_weights` does both more quickly
where the weights stay as they are, along a `rate_walk`.
"""
