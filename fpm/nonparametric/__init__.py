"""Risk-set sums and the estimators on them. Nothing here uses the model."""
