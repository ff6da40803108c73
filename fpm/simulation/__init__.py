"""Simulated cohorts, and studies of how well an estimator recovers the truth behind them."""

from fpm.simulation.drawing import draw_cohort
from fpm.simulation.performance import Study
from fpm.simulation.study import run_study

__all__ = ["Study", "draw_cohort", "run_study"]
