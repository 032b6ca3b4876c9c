"""Priors on coefficients and on the errors' covariance."""
