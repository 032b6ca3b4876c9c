"""Estimators that use no prior: maximum likelihood, two-step, subset selection and PX-MCEM."""
