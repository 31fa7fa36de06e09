"""How much evidence the rows hold, which is less than their number when weights are unequal or clusters share noise."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._core.arrays import FloatArray, IntArray, Rows
from ..._data.sample import product, take
from ..._kernels.levels import add_by_level

POWERS = np.linspace(0, 1, 11)
# Residuals contradict their weights from this chi-squared, and show shared noise from this design effect.
CLEAR_CONTRADICTION, CLEAR_INFLATION = 6.0, 1.25
SHAPES = 6


@dataclass(frozen=True)
class Dependence:
    power: float  # a weighted squared residual grows as its weight to this: 0 for a precision, 1 for a sampling weight
    inflation: float  # of the variance of the link's shape, by noise that clusters share


INDEPENDENT = Dependence(0.0, 1.0)


@dataclass(frozen=True)
class Design:
    """The weights and clusters as they were given."""

    weight: FloatArray | None
    count: FloatArray | None
    unequal: FloatArray | None  # the part of the weight that is not a frequency
    sampled: bool
    clusters: IntArray | None
    # A code for each combination of the index's columns, if many rows share one. Whatever the model misses there is
    # noise that those rows share, and a link that took it for evidence would trace each combination with a tooth.
    patterns: IntArray | None = None

    @property
    def in_doubt(self) -> bool:
        """Whether the residuals have anything to say about the rows' dependence."""
        may_share_noise = self.clusters is not None or self.patterns is not None
        return may_share_noise or (self.unequal is not None and not self.sampled)

    def take(self, rows: Rows) -> "Design":
        weight, count, unequal = take(self.weight, rows), take(self.count, rows), take(self.unequal, rows)
        return Design(weight, count, unequal, self.sampled, take(self.clusters, rows), take(self.patterns, rows))

    def discounted(
        self, dependence: Dependence, rows: int, df: float
    ) -> tuple[FloatArray | None, FloatArray | None, FloatArray | None]:
        """Weights and counts that add up to the effective size of the sample (Kish, 1965), and the design effects."""
        if dependence == INDEPENDENT and not df:
            return self.weight, self.count, None
        count = np.ones(rows) if self.count is None else self.count
        design_effect, share = None, 1 / dependence.inflation
        left = max(1 - df / count.sum(), 0.05)
        if dependence.power and self.unequal is not None:
            design_effect = self.unequal**dependence.power
            design_effect /= np.average(design_effect, weights=count)
            kish = 1 / np.average(design_effect**2, weights=count)
            count, design_effect, share = count * design_effect, kish * design_effect, kish * share
        weight = self.weight if share == 1 else product(self.weight, np.full(rows, share))
        return weight, count * (share * left), design_effect

    def seen_in(self, z: FloatArray, residual: FloatArray, weight: FloatArray) -> Dependence:
        """The dependence that working residuals show along the index z, under their whole weights."""
        power = float(self.sampled)
        if self.unequal is not None and not self.sampled:
            power = _power(self.unequal, weight * residual**2 / (1 if self.count is None else self.count))
        inflation = 1.0 if self.clusters is None else _inflation(self.clusters, z, weight * residual, None)
        if self.patterns is not None:
            inflation = max(inflation, _inflation(self.patterns[:, None], z, weight * residual, self.count))
        return Dependence(power, inflation if inflation > CLEAR_INFLATION else 1.0)


def _power(weight: FloatArray, squares: FloatArray) -> float:
    """The power of the weights that weighted squared residuals grow with; 0 unless they clearly grow."""
    logs = np.log(weight) - np.log(weight).mean()
    misfits = np.array([len(logs) * np.log(np.mean(squares * np.exp(-power * logs)) + 1e-300) for power in POWERS])
    best = POWERS[misfits.argmin()]
    # Heavy tails make squared residuals weaker evidence than Gaussian ones.
    standard = squares * np.exp(-best * logs)
    tails = max(standard.var() / (standard.mean() ** 2 + 1e-300) / 2, 1)
    return float(best) if misfits[0] - misfits.min() > CLEAR_CONTRADICTION * tails else 0.0


def _inflation(clusters: IntArray, z: FloatArray, score: FloatArray, count: FloatArray | None) -> float:
    """The design effect of a few waves along the index, for rows that stand for `count` separate observations."""
    _, which, ties = np.unique(z.astype(np.float32), return_inverse=True, return_counts=True)
    rank = ((ties.cumsum() - ties / 2) / len(z))[which]
    terms = chebvander(np.cos(np.pi * rank), SHAPES)[:, 1:]  # the cosines of its multiples
    squares = score**2 if count is None else score**2 / count
    own, shared = float(np.einsum("ij,ij->i", terms, terms) @ squares), 0.0
    for way in clusters.T:
        sums = np.zeros((way.max() + 1, SHAPES))
        add_by_level(terms, score, way.astype(np.intc)[:, None], sums)
        shared += float((sums * sums).sum()) - own
    return 1 + shared / (own + 1e-300)
