"""Splines, scales, design, likelihood and optimiser: arrays in, arrays out."""
