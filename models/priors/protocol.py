"""The protocol that every coefficient prior follows, built in or not."""

from typing import Any, Self

from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from heckzoo.models.node import Node
from heckzoo.models.terms import Terms

Hyper = dict[str, Array]


class CoefficientPrior(Node):
    """A prior on the stacked coefficients of all equations. This much is enough for NUTS.

    ``units`` says which coefficients the prior describes: ``"data"``, those of the summary;
    ``"covariates"``, those of standardised covariates; ``"standard"``, those of standardised covariates
    and a standardised response. ``relative`` may mark coefficients whose prior, which must have mean
    zero, is for their ratio to the SD of the outcome's error given the selection error.
    """

    units: str = "data"
    relative: Any = None

    def calibrate(self, terms: Terms) -> Self:
        """Return a copy that holds whatever it needs to know of ``terms``. Runs once, in NumPy.

        Parameters
        ----------
        terms : Terms
            The coefficients' description.
        """
        return self

    def distribution(self) -> Distribution:
        """Declare hyperparameters with ``numpyro.sample``; return the coefficients' distribution."""
        raise NotImplementedError(f"{type(self).__name__} must define distribution()")


class GaussianPrior(CoefficientPrior):
    """A prior under which the coefficients are independent normals, given its hyperparameters.

    Every sampler accepts it. ``hyper`` holds the sites that ``distribution`` declares, and whatever
    auxiliary variables ``update`` adds; the first call to ``update`` sees the sites alone.
    """

    def moments(self, hyper: Hyper) -> tuple[ArrayLike, ArrayLike]:
        """The conditional mean and precision of each coefficient.

        Parameters
        ----------
        hyper : dict
            The hyperparameters' values.
        """
        raise NotImplementedError(f"{type(self).__name__} must define moments()")

    def update(self, key: Array, hyper: Hyper, coefficients: Array) -> Hyper:
        """Draw the auxiliary variables, then the sites, from their full conditionals.

        Parameters
        ----------
        key : Array
            A JAX random key.
        hyper : dict
            The hyperparameters' values.
        coefficients : array
            All equations' coefficients, in the prior's units.
        """
        if hyper:
            raise NotImplementedError(f"{type(self).__name__} declares sites, so it must define update()")
        return hyper


class InclusionPrior(GaussianPrior):
    """A Gaussian prior that selects variables: ``hyper["included"]`` switches each candidate's precision.

    Candidates have prior mean zero, and ``units`` is not ``"data"``. Fits then report inclusion
    probabilities, and the fast kernel moves the indicators with the coefficients integrated out.
    """

    candidates: Any  #: a boolean for each coefficient, set by ``calibrate``

    def alternatives(self, hyper: Hyper) -> tuple[Array, Array, Array]:
        """Each coefficient's precision if excluded and if included, and the prior log odds of inclusion.

        Parameters
        ----------
        hyper : dict
            The hyperparameters' values.
        """
        raise NotImplementedError(f"{type(self).__name__} must define alternatives()")

    def inclusion(self, hyper: Hyper, coefficients: Array) -> Array:
        """Each coefficient's probability of inclusion, given the sites and the coefficients alone.

        Parameters
        ----------
        hyper : dict
            The hyperparameters' values.
        coefficients : array
            All equations' coefficients, in the prior's units.
        """
        raise NotImplementedError(f"{type(self).__name__} must define inclusion()")
