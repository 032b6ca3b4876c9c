"""NumPyro model functions."""

from heckzoo.models.mixture import heckman_mixture, two_part_mixture
from heckzoo.models.selection import heckman, two_part
from heckzoo.models.student import heckman_student, two_part_student
from heckzoo.models.systems import multivariate, system

__all__ = [
    "heckman",
    "heckman_mixture",
    "heckman_student",
    "multivariate",
    "system",
    "two_part",
    "two_part_mixture",
    "two_part_student",
]
