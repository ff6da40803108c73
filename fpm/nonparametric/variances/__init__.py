"""Sums over deaths, or the patients' influences, go in; variances and limits come out.

Start at `sandwich`. `greenwood` has the sums over deaths, and `limits` the life tables' limits.
"""
