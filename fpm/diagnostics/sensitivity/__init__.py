"""Refits over a grid of degrees of freedom.

A `Model` goes in, and a `Sensitivity` comes out. Start with `front.sensitivity`.
"""
