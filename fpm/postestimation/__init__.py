"""Predictions, averages and integrals of a fitted model."""
