"""NumPyro model functions."""

from heckzoo.models.functions import (
    heckman,
    heckman_student,
    switching,
    treatment,
    two_part,
    two_part_student,
)
from heckzoo.models.selection.mixture import heckman_mixture, two_part_mixture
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
