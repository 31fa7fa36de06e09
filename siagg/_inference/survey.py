"""A survey's design: sampling units that were drawn within strata.

Only the units' differences from their stratum's mean are sampling error. With n units drawn from a stratum, and a share
f of its own, a total's variance is the sum over the strata of (1 - f) n / (n - 1) Σ (ψ - mean ψ)(ψ - mean ψ)'.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Survey:
    stratum: IntArray  # of each unit
    drawn: FloatArray  # each stratum's number of units, also those that have no fitted row
    fraction: FloatArray  # the share of each stratum's units that was drawn; 0 if they are countless

    def among(self, units: IntArray) -> "Survey":
        """The design for only these units. The others still count as drawn, with sums of zero."""
        return replace(self, stratum=self.stratum[units])

    @cached_property
    def factors(self) -> FloatArray:
        """What each unit's sum is multiplied by: the root of (1 - f) n / (n - 1)."""
        return np.asarray(np.sqrt((1 - self.fraction) * self.drawn / np.maximum(self.drawn - 1, 1))[self.stratum])

    @cached_property
    def pooling(self) -> sparse.csr_array:
        """Adds the units into strata, over √n. The squares of that are what centring takes from those of the units."""
        units = np.arange(len(self.stratum))
        return sparse.csr_array(
            (self.drawn[self.stratum] ** -0.5, (self.stratum, units)), (len(self.drawn), len(units))
        )

    @property
    def unsampled_share(self) -> float:
        """The finite population correction of a typical unit."""
        return float(1 - self.fraction[self.stratum].mean())

    @property
    def df(self) -> float:
        """The number of independent differences among the units."""
        present = np.bincount(self.stratum, minlength=len(self.drawn))
        return float(np.minimum(present, self.drawn - 1)[self.fraction < 1].sum())

    def resampled(self, rng: np.random.Generator) -> FloatArray:
        """What each unit counts for in one bootstrap sample, which draws n - 1 from each stratum (Rao and Wu, 1988)."""
        found = np.ones(len(self.stratum))
        for k in np.flatnonzero(self.fraction < 1):
            units, drawn = np.flatnonzero(self.stratum == k), int(self.drawn[k])
            times = rng.multinomial(drawn - 1, np.full(drawn, 1 / drawn))[: len(units)]
            found[units] += np.sqrt(1 - self.fraction[k]) * (times * drawn / (drawn - 1) - 1)
        return found
