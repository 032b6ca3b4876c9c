"""The papers' Gibbs samplers for the sample selection and two-part models.

Each cycle starts at the latent values, so that the state need not hold them.
"""

import jax
from jax import Array

from heckzoo.models.functions import heckman, treatment, two_part
from heckzoo.samplers.heckman import steps
from heckzoo.samplers.heckman.steps import Data, Parameters
from heckzoo.samplers.heckman.tuning import approximate
from heckzoo.samplers.kernel import Arguments, Kernel, Models, Sites


class ConjugateGibbs(Kernel):
    """The Gibbs sampler that does not simulate missing outcomes.

    For ``heckman`` it is appendix C of Iqbal, Ogundimu and Rubio (2023), and with a spike-and-slab prior
    their ten steps. For ``two_part`` it is Algorithm 3 of van Hasselt (2007). For ``treatment`` it is the
    first of these, on rows whose signs follow their treatment.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models: Models = (heckman, two_part, treatment)

    def starts(self, kwargs: Arguments) -> Sites:
        return approximate(kwargs, self.model is not two_part).starts()

    def prepare(self, kwargs: Arguments) -> Data:
        return steps.with_cross_products(steps.standardized_data(kwargs))

    def begin(self, key: Array, z: Sites, data: Data, settings: None) -> Parameters:
        return steps.draw_hyper(key, steps.from_sites(z, data, data.prior.coefficients.hyper(z)), data)

    def step(self, key: Array, p: Parameters, data: Data, settings: None, adapting: Array) -> Parameters:
        keys = jax.random.split(key, 3)
        index = steps.draw_index(keys[0], p, data)
        p = steps.sweep_given_index(keys[1], p, data, index, self.model is not two_part)
        return steps.draw_hyper(keys[2], p, data)

    def sites(self, p: Parameters, data: Data) -> Sites:
        return steps.to_sites(p)


class AugmentedGibbs(ConjugateGibbs):
    """The Gibbs samplers of van Hasselt (2007) that simulate missing outcomes.

    It is Algorithm 1 under an ``InverseWishart`` prior, and Algorithm 2 under ``NormalInverseGamma``.

    Parameters
    ----------
    model : callable
        The model function, as ``model.function`` gives it.
    """

    models = (heckman,)

    def step(self, key: Array, p: Parameters, data: Data, settings: None, adapting: Array) -> Parameters:
        keys = jax.random.split(key, 7)
        index = steps.draw_index(keys[0], p, data)
        outcome = steps.draw_missing_outcomes(keys[1], p, data, index)
        first = index - data.w @ p.alpha
        second = outcome - data.x @ p.beta
        if data.prior.is_identified:  # (2.14)
            left = second - p.slope * first
            p = steps.draw_residual(
                keys[2], p, data, len(left) + 1, left @ left + steps.slope_square(p, data)
            )
        else:  # (2.12) in one block: the three draws are the factors of the inverse Wishart
            left = second - data.prior.slope_mean * first
            explained = (first @ left) ** 2 / (first @ first + 1 / data.prior.tau)
            p = steps.draw_residual(keys[2], p, data, len(first), left @ left - explained)
        p = steps.draw_free(keys[3], steps.draw_slope(keys[4], p, data, first, second), data, first)
        p = steps.draw_both_equations(keys[5], p, data, index, outcome)
        return steps.draw_hyper(keys[6], p, data)
