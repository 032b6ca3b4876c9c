"""The assembled models that have a name, since the papers' samplers know their conditionals.

``w`` (rows, q) and ``x`` (rows, p) hold the standardised covariates of the selection and the outcome. ``y`` holds the
outcome in its own units, NaN where it is not selected, or is None to simulate it. Under a treatment ``x`` has the
outcome's covariates without it beside those with it, and ``y`` (rows, 2) the treatment beside the outcome. The
deterministic sites have the names of the summary's rows.
"""

from jax import Array

from heckzoo.models.parts.assembled import Assembled
from heckzoo.models.parts.dependence import Gaussian, Independent, JointStudent
from heckzoo.models.parts.margins import Margin, Student
from heckzoo.models.parts.structures import Selection, SeparateRegimes, SharedRegimes
from heckzoo.models.predictors import described_by
from heckzoo.models.selection.normal import HeckmanPrior
from heckzoo.models.selection.regimes import SwitchingPrior, TreatmentPrior

HECKMAN = Assembled(Selection(), Margin(), Gaussian())
TWO_PART = Assembled(Selection(), Margin(), Independent())
HECKMAN_STUDENT = Assembled(Selection(), Student(), JointStudent())
TWO_PART_STUDENT = Assembled(Selection(), Student(), Independent())
TREATMENT = Assembled(SharedRegimes(), Margin(), Gaussian())
SWITCHING = Assembled(SeparateRegimes(), Margin(), Gaussian())


@described_by(HECKMAN)
def heckman(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The sample selection model: a probit and a regression with bivariate normal errors.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    HECKMAN(w, x, y, prior=prior)


@described_by(TWO_PART)
def two_part(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The two-part model: a probit, and an independent regression on the selected rows.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    TWO_PART(w, x, y, prior=prior)


@described_by(HECKMAN_STUDENT)
def heckman_student(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """The selection-t model of Marchenko and Genton (2012).

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    HECKMAN_STUDENT(w, x, y, prior=prior)


@described_by(TWO_PART_STUDENT)
def two_part_student(w: Array, x: Array, y: Array | None = None, *, prior: HeckmanPrior) -> None:
    """A probit, and an independent regression with t errors.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The outcome's standardised covariates, by row.
    y : array, optional
        The outcome, and NaN where it is not selected. None simulates it.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    TWO_PART_STUDENT(w, x, y, prior=prior)


@described_by(TREATMENT)
def treatment(w: Array, x: Array, y: Array | None = None, *, prior: TreatmentPrior) -> None:
    """The endogenous treatment model: a probit, and one regression that holds its response.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The untreated outcome's standardised covariates, beside the treated one's.
    y : array, optional
        The treatment beside the outcome. None simulates them.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    TREATMENT(w, x, y, prior=prior)


@described_by(SWITCHING)
def switching(w: Array, x: Array, y: Array | None = None, *, prior: SwitchingPrior) -> None:
    """The switching regression, or Roy model: a probit picks which of two regressions a row shows.

    Parameters
    ----------
    w : array
        The rule's standardised covariates, by row.
    x : array
        The untreated outcome's standardised covariates, beside the treated one's.
    y : array, optional
        The treatment beside the outcome. None simulates them.
    prior : object
        The standardised priors, as ``model.kwargs`` has them.
    """
    SWITCHING(w, x, y, prior=prior)
