"""The mathematics of the models: splines, designs, likelihoods and the optimiser.

Arrays go in, and a `HazardModel` with its coefficients comes out. Start with `interface`, which
is all that the later layers know of a model, and go on to `predictor` and `likelihood`.
"""
