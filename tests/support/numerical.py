"""Numerical derivatives, and fits with their coefficients moved."""

import dataclasses

import numpy as np


def jacobian(function, point, step=1e-5):
    """Central differences: the last axis runs over the elements of `point`."""
    moves = step * np.eye(len(point))
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.stack(slopes, axis=-1)


def with_coefficients(fit, coefficients):
    predictor = dataclasses.replace(fit._fitted.predictor, coefficients=np.asarray(coefficients))
    return dataclasses.replace(fit, _fitted=dataclasses.replace(fit._fitted, predictor=predictor))


def values(estimates, column="estimate"):
    return estimates.to_frame()[column].to_numpy()


def numerical_delta_se(fit, ask):
    """The standard errors of `ask(fit)` from a numerical gradient in the coefficients."""
    gradient = jacobian(lambda b: values(ask(with_coefficients(fit, b))), fit.params.to_numpy())
    return np.sqrt(np.einsum("ip,pq,iq->i", gradient, fit.cov_params().to_numpy(), gradient))
