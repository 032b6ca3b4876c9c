"""Estimators in the data's units: each takes an entry, and gives an ``Optimum``."""
