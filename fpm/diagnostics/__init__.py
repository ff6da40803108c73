"""Checks on a fitted model."""
