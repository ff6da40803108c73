"""Simulated cohorts, and studies of how well an estimator recovers the truth behind them.

Patients and a true hazard go in, and a `Cohort` or a `Study` comes out. Start with
`drawing.draw_cohort`, and go on to `study.run_study`.
"""

from fpm.simulation.drawing import draw_cohort
from fpm.simulation.performance import Study
from fpm.simulation.study import run_study

__all__ = ["Study", "draw_cohort", "run_study"]
