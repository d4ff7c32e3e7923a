"""The limits that a response takes in years of no encounters, or of all."""

from dataclasses import dataclass

import numpy as np

# A shift of the first predictor that takes any probability to 0 or 1 in double precision.
_FAR = 50.0


@dataclass(frozen=True)
class Limits:
    """One response's limits. Coefficients run over both predictors, the first's and then the second's."""

    never: np.ndarray  # times with a density of zero
    always: np.ndarray  # times with an encounter probability of one
    dropped: np.ndarray  # True for coefficients that the limits leave out
    unknown: np.ndarray  # columns: changes of the coefficients that the likelihood cannot see

    def offsets(self, time: np.ndarray, link: str) -> np.ndarray:
        """What to add to each of two predictors."""
        always = np.isin(time, self.always)
        # Under the Poisson link the density exp(η₁ + η₂) must stay as it is.
        return _FAR * np.stack(
            [1.0 * always - np.isin(time, self.never), -1.0 * always * (link == "poisson")]
        )
