from . import datasets as datasets
from . import simulation as simulation
from .data.cohort import Cohort as Cohort
from .data.eligibility.prepare import prepare as prepare
from .data.life_table import LifeTable as LifeTable
from .data.standards.front import Standard as Standard
from .diagnostics.check.front import check as check
from .diagnostics.sensitivity.front import sensitivity as sensitivity
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import FpmError as FpmError
from .errors import FpmWarning as FpmWarning
from .errors import NegativeHazardWarning as NegativeHazardWarning
from .estimates.derived import combine as combine
from .estimates.grid import grid as grid
from .estimates.table import Estimates as Estimates
from .fitting.competing.front import CompetingRisks as CompetingRisks
from .fitting.fit import Fit as Fit
from .fitting.fit import load as load
from .fitting.model import Model as Model
from .fitting.piecewise.model import PiecewiseModel as PiecewiseModel
from .fitting.smooth.automatic import auto_fit as auto_fit
from .fitting.smooth.model import SmoothModel as SmoothModel
from .imputation.front import impute as impute
from .imputation.front import pool as pool
from .io import read_data as read_data
from .model.formula.rcs import rcs as rcs
from .nonparametric.estimate import estimate as estimate
from .nonparametric.log_rank import log_rank_test as log_rank_test
from .nonparametric.survival_table import survival_table as survival_table
from .registry.front import registry_tables as registry_tables
from .report.yearly.front import save_tables as save_tables

__version__: str
__all__: list[str]
