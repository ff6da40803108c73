"""The kinds of model that a saved file can hold."""

from collections.abc import Callable
from typing import Any

from fpm.arrays import Floats
from fpm.model import predictor
from fpm.model.formula import Covariates
from fpm.model.interface import HazardModel
from fpm.model.log_hazard import model as log_hazard
from fpm.model.smooths import automatic

# By the `kind` in a model's outline: what rebuilds it from a file, its covariates and coefficients.
READERS: dict[str, Callable[[dict[str, Any], Covariates, Floats], HazardModel]] = {
    predictor.KIND: predictor.Predictor.from_document,
    log_hazard.KIND: log_hazard.LogHazardModel.from_document,
    automatic.KIND: automatic.AutomaticModel.from_document,
}
