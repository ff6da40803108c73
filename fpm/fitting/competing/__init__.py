"""Cumulative incidence from one model for each competing cause.

Fits go in, and `Estimates` with a column `cause` come out. The fits are joined into one model of
all causes, which post-estimation then treats as any other. Start with `front`.
"""
