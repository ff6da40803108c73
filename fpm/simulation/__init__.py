"""Simulated cohorts, and studies of how well an estimator recovers the truth behind them."""

from fpm.simulation.drawing import draw_cohort

__all__ = ["draw_cohort"]
