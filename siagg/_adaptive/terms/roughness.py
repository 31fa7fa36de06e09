"""The prior that makes a history's weights smooth in the lag.

Each history has a few penalties on its weights. Their strengths maximise the marginal likelihood of a Gauss-Newton
step's least-squares problem, by the updates of Wood and Fasiolo (2017).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray, IntArray
from ..rows.working_form import Units

# The strengths get so many updates at first, and so many at each later step.
FIRST_UPDATES, LATER_UPDATES = 40, 10
# Weights that look perfectly smooth may be so by chance, and their limits would then be too narrow. So a penalty stops
# growing while it leaves them about this many degrees of freedom.
DOUBT = 0.3
# The weakest penalty only keeps the prior proper, and the strongest keeps its inverse from rounding away.
WEAKEST, STRONGEST = 1e-3, 1e9


def penalties_on(lags: IntArray) -> FloatArray:
    """A matrix for each way in which weights at these lags can be rough.

    They are the slope; the curvature, alike everywhere and growing with the lag, since weights often change fast at
    first; and the size toward either end. The factors only set where the learning starts: a hump costs about 1 in each.
    """
    place = (lags - lags[0]) / np.ptp(lags)
    middle, same = (place[1:] + place[:-1]) / 2, np.eye(len(lags))
    slopes = np.diff(same, axis=0) / np.diff(place)[:, None] / 3
    bends = np.diff(slopes, axis=0) / np.diff(middle)[:, None] * 0.3
    roots = [slopes, bends, bends * place[1:-1, None], same * place**2, same * (1 - place) ** 2]
    return np.array([root.T @ root / len(lags) for root in roots if len(root)])


@dataclass(frozen=True)
class HistoryPrior:
    columns: IntArray  # among those of its index
    penalties: FloatArray  # on those columns' standardised coefficients
    strengths: FloatArray

    @property
    def precision(self) -> FloatArray:
        return np.asarray(np.tensordot(self.strengths, self.penalties, 1))

    def updated(self, coefficients: FloatArray, covariance: FloatArray) -> "HistoryPrior":
        """Each strength moves toward where its penalty costs as much as the data have narrowed the prior along it.

        The expected costs under the prior and the posterior count degrees of freedom. A penalty that has none under the
        prior, since others outweigh it, needs no doubt.
        """
        own, strengths = coefficients[self.columns], self.strengths
        under_prior = strengths * np.tensordot(self.penalties, np.linalg.inv(self.precision), 2)
        under_posterior = strengths * np.tensordot(self.penalties, covariance[self.columns][:, self.columns], 2)
        cost = strengths * (self.penalties @ own @ own) + DOUBT * np.minimum(under_prior, 1)
        factor = ((under_prior - under_posterior) / cost).clip(0.1, 10)
        return replace(self, strengths=np.clip(strengths * factor, WEAKEST, STRONGEST))


@dataclass(frozen=True)
class Roughness:
    """The priors of all the histories in one index."""

    priors: tuple[HistoryPrior, ...]
    width: int
    shrunk_df: float | None = None  # the degrees of freedom that they take from the direction; None until learnt
    noise: float = 1.0  # that of the rows which inform the weights, over the model's dispersion

    @classmethod
    def of(cls, units: Units, columns: IntArray) -> "Roughness | None":
        """The weak prior that learning starts from, if these columns hold a history."""
        priors = []
        for places, lags in (own.among(columns) for own in units.histories):
            if len(lags) > 1:
                # The weights per unit are what is smooth. The index has unit variance, so they add up to about 1.
                to_weights = units.scale[columns[places]].mean() / units.scale[columns[places]] * len(lags)
                penalties = penalties_on(lags) * np.outer(to_weights, to_weights)
                priors.append(HistoryPrior(places, penalties, np.ones(len(penalties))))
        return cls(tuple(priors), len(columns)) if priors else None

    @property
    def penalty(self) -> FloatArray:
        """On the index's standardised coefficients, in noise variances. Columns outside the histories have none."""
        found = np.zeros((self.width, self.width))
        for prior in self.priors:
            found[np.ix_(prior.columns, prior.columns)] = self.noise * prior.precision
        return found

    def learnt(
        self, coefficients: FloatArray, basis: FloatArray, information: FloatArray, step: FloatArray, noise: float
    ) -> "Roughness":
        """The priors that suit a `step` from these coefficients along `basis`, which the data alone would take."""
        found, score = replace(self, noise=noise), information @ step
        for _ in range(FIRST_UPDATES if self.shrunk_df is None else LATER_UPDATES):
            along = basis.T @ found.penalty
            bread = np.linalg.inv(information + along @ basis)
            after = coefficients + basis @ (bread @ (score - along @ coefficients))
            covariance = noise * basis @ bread @ basis.T
            found = replace(found, priors=tuple(prior.updated(after, covariance) for prior in found.priors))
        penalty = basis.T @ found.penalty @ basis
        return replace(found, shrunk_df=float(np.trace(np.linalg.solve(information + penalty, penalty))))
