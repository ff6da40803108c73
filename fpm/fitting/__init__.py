"""`Model` and `Fit`: the fronts of the model route."""
