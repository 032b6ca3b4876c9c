"""NumPyro model functions, and the functions that build their arguments from arrays."""

from heckzoo.models.selection import heckman, heckman_arguments, two_part
from heckzoo.models.systems import multivariate, system

__all__ = ["heckman", "heckman_arguments", "multivariate", "system", "two_part"]
