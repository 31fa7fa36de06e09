"""What risk sets and matched sets share: rows are compared within strata only, and each has an effect of its own."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import BoolArray, FloatArray, IntArray, Rows
from .._families import Family
from .._kernels.parallel import Workers
from .base import Profiled, nested

# Strata with fewer rows than this, on average, are kept whole in a half, a subsample or a resample.
SMALL_STRATUM = 20
# Separation is sought among about this many pairs of rows, if there are more.
MOST_PAIRS = 400_000


@dataclass(frozen=True)
class Baseline:
    """A fit's cumulative hazards where its predictor is zero, and the likelihoods. Matched sets have no hazards."""

    times: FloatArray  # of the events, one stratum after another
    cumulative: FloatArray  # a row of zeros, and then one for each time; a column for the censored and for events
    llf: float
    null_llf: float
    edges: IntArray | None = None  # where each stratum's times begin, and the last one's end
    follow_up: FloatArray | None = None  # the last time at which anyone was at risk, in each stratum

    def reached(self, time: FloatArray, strata: IntArray | None = None) -> IntArray:
        """The row of `cumulative` for each time."""
        if self.edges is None or strata is None:
            return np.searchsorted(self.times, time, "right")
        # One search serves all strata, on an axis where each has its own stretch and a time is its rank.
        distinct, sizes = np.unique(self.times), np.diff(self.edges)
        own = np.repeat(np.arange(len(sizes)), sizes) * (len(distinct) + 1) + np.searchsorted(distinct, self.times) + 1
        asked = strata.astype(np.int64) * (len(distinct) + 1) + np.searchsorted(distinct, time, "right")
        found = np.searchsorted(own, asked, "right")
        return np.where(found > self.edges[np.minimum(strata, len(sizes))], found, 0)

    def hazard(self, time: FloatArray, event: FloatArray | int = 0, strata: IntArray | None = None) -> FloatArray:
        return np.asarray(self.cumulative[self.reached(time, strata), np.asarray(event, dtype=int)])


@dataclass(frozen=True)
class Comparisons:
    """Pairs of rows, in each of which the likelihood would put the `case` above the `other`."""

    other: IntArray
    case: IntArray
    both_ways: FloatArray  # and the other above the case too

    @staticmethod
    def spread(start: IntArray, stop: IntArray) -> tuple[IntArray, IntArray]:
        """The positions of some ranges, each with every number in it, or with some that include its ends."""
        counts = np.minimum(stop - start, max(MOST_PAIRS // len(start), 4))
        owner = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        return owner, stop[owner] - 1 - place * (stop - start - 1)[owner] // np.maximum(counts - 1, 1)[owner]


class WithinStrata(Profiled):
    strata: IntArray | None
    counts: FloatArray

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", len(self.counts))
        object.__setattr__(self, "codes", np.arange(self.size, dtype=np.intc)[:, None])

    @property
    def df(self) -> float:
        return 0.0

    def at_rows(self, by_code: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        return np.array(by_code[rows])

    def summed(
        self, task: Callable[[slice], tuple[FloatArray, FloatArray]], blocks: list[slice], width: int, workers: Workers
    ) -> FloatArray:
        """The weighted columns themselves, since every row has a code of its own."""
        total = np.empty((self.size, width))

        def fill(rows: slice) -> None:
            columns, weight = task(rows)
            np.multiply(columns, weight[:, None], out=total[rows])

        workers.map(fill, blocks)
        return total

    @cached_property
    def together(self) -> IntArray | None:
        if self.strata is None:
            return None
        labels, codes = np.unique(self.strata, return_inverse=True)
        return codes if SMALL_STRATUM < len(labels) > self.size / SMALL_STRATUM else None

    def choose(self, size: int, rng: np.random.Generator) -> IntArray:
        strata = 1 if self.strata is None else int(self.strata.max()) + 1
        if self.strata is None or size > SMALL_STRATUM * strata:
            return super().choose(size, rng)
        return np.flatnonzero((rng.permutation(strata) < strata * size / self.size)[self.strata])

    def df_across(self, ways: list[IntArray], rows: IntArray) -> float:
        """Clusters that cut through small strata miss that the residuals there must cancel."""
        if self.together is None or any(nested(self.together[rows], way) for way in ways):
            return 0.0
        return float(self.together.max())

    @abstractmethod
    def baseline(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> Baseline: ...

    @property
    @abstractmethod
    def informative(self) -> BoolArray:
        """The rows that are compared with any event or case."""

    @abstractmethod
    def comparisons(self) -> Comparisons: ...

    def _llf(self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray) -> float:
        effects, rest = self.solve(family, y, eta, weight)
        return -float(weight @ family.deviance(y, family.link.mean(eta + effects)) + np.sum(rest)) / 2

    def told_apart(self, family: Family, y: FloatArray, weight: FloatArray, columns: FloatArray) -> FloatArray:
        """The information on these columns where the predictor is zero, over that on a column of noise."""
        effects = self.solve(family, y, np.zeros(len(y)), weight)[0]
        working = weight * family.working(y, effects)[2] * self.informative
        lost = self.absorb(effects, weight, working, columns * working[:, None]).information
        return np.asarray(((columns.T * working) @ columns - lost) / working.sum())
