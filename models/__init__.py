"""NumPyro model functions."""

from heckzoo.models.selection.mixture import heckman_mixture, two_part_mixture
from heckzoo.models.selection.normal import heckman, two_part
from heckzoo.models.selection.regimes import switching, treatment
from heckzoo.models.selection.student import heckman_student, two_part_student
from heckzoo.models.systems.functions import multivariate, system

__all__ = [
    "heckman",
    "heckman_mixture",
    "heckman_student",
    "multivariate",
    "switching",
    "system",
    "treatment",
    "two_part",
    "two_part_mixture",
    "two_part_student",
]
