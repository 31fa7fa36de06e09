"""The covariance of any linear functions of the remainder: that of the rows' influences, and that of what it misses.

The penalty leaves the weights on the residuals a little out of balance. The bias from that is unknown, and has the
variance that the features' priors give it. Those priors were estimated too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, Rows
from .._inference.clusters import Clusters
from .._inference.covariance import LEVERAGE_POWERS
from .._inference.dependence import Covariance
from .._inference.row_influence import HIGH_LEVERAGE, slack
from .._inference.units import DEPENDENT, IndependentUnits
from .._profiled import ByCode, WithinStrata
from .design import blocks_of, summed
from .ridge import Ridge

# The log of a variance with k degrees of freedom has a variance of 2 / k. A block has so many more than it was fitted.
PRIOR_DF = 0.5
# A triangle is multiplied so many of its rows at a time, which leaves out most of its zeros.
TRIANGLE_STRIP = 96


def _by_unit(adder: sparse.csc_array, of_rows: Callable[[Rows], FloatArray]) -> Iterator[tuple[slice, FloatArray]]:
    """Block by block, the units' sums of some numbers, which have a row for each of the rows."""
    by_unit = adder.tocsr()
    for units in blocks_of(adder.shape[0]):
        own = by_unit[units].tocsc()
        rows = np.flatnonzero(np.diff(own.indptr))
        yield units, np.asarray(sum(own[:, rows[some]] @ of_rows(rows[some]) for some in blocks_of(len(rows))))


@dataclass(frozen=True)
class _Estimates:
    """A row's weight in each estimate is its features times `balancing`, plus the entries of its fixed effects."""

    balancing: FloatArray
    by_level: FloatArray | None
    influences: FloatArray | None = None  # room for the rows' influences, if they are to be kept


@dataclass(frozen=True)
class RemainderErrors:
    ridge: Ridge
    kind: Covariance
    counts: FloatArray  # of the rows before they were screened
    earlier: "RemainderErrors | None" = None  # those of `ridge.earlier`, whose leverages need not be found again

    @cached_property
    def _repeats(self) -> FloatArray:
        return self.ridge.rows.screened.sample.counts

    @cached_property
    def _units(self) -> IndependentUnits:
        profiled = self.ridge.at.data.profiled
        df_resid = self._repeats.sum() - self.ridge.df.sum() - (profiled.df if profiled else 0)
        return IndependentUnits(self.ridge.rows.screened, self.counts, profiled, max(float(df_resid), 1.0))

    @cached_property
    def _absorbed(self) -> ByCode:
        return self.ridge.at.absorbed(self.ridge.design.sums_by_code(self.ridge.at)).by_code

    def _features(self, rows: Rows) -> FloatArray:
        """A row for each of these rows, beside any profiled effects."""
        profiled, features = self.ridge.at.data.profiled, self.ridge.design.at(rows).T
        return features if profiled is None else features - profiled.at_rows(self._absorbed.means, rows)

    def _times(self, rows: Rows, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Combinations of the features at these rows, and their scores."""
        at, combined = self.ridge.at, self._features(rows) @ matrix
        scores = combined * at.score[rows, None]
        if (profiled := at.data.profiled) is not None and (shift := self._absorbed.score_shift) is not None:
            scores += (
                profiled.at_rows(shift, rows) @ matrix * (1 if at.data.weight is None else at.data.weight[rows, None])
            )
        return combined, scores

    @cached_property
    def _own_whitener(self) -> FloatArray:
        return self.ridge.whitener[self.ridge.design.known :].T

    @cached_property
    def _leverage(self) -> FloatArray:
        """That of one observation of each row."""
        found, design = np.zeros(len(self._repeats)), self.ridge.design

        def fill(rows: slice) -> tuple[int]:
            features = self._features(rows)
            for start in range(design.known, design.size, TRIANGLE_STRIP):
                stop = start + TRIANGLE_STRIP
                whitened = features[:, :stop] @ self.ridge.whitener[start:stop, :stop].T
                found[rows] += np.einsum("ij,ij->i", whitened, whitened)
            return (0,)

        summed(fill, len(found), design.n_jobs)
        found *= self.ridge.at.curvature / self._repeats
        return found if self.earlier is None else found + self.earlier._leverage

    @cached_property
    def _unit_leverages(self) -> dict[tuple[int, int], FloatArray]:
        return {}

    def _unit_leverage(self, adder: sparse.csc_array, way: int) -> FloatArray:
        """As for the model's own errors, a unit's is the share of its squared residuals that the fit would follow."""
        if (key := (way, adder.shape[0])) not in self._unit_leverages:
            at, found = self.ridge.at, np.empty(adder.shape[0])
            for units, sums in _by_unit(adder, lambda rows: self._times(rows, self._own_whitener)[1]):
                found[units] = np.einsum("ij,ij->i", sums, sums)
            found /= np.maximum(adder.power(2) @ (at.score**2 / at.curvature), 1e-300)
            self._unit_leverages[key] = found + (0 if self.earlier is None else self.earlier._unit_leverage(adder, way))
        return self._unit_leverages[key]

    @cached_property
    def _shortfall(self) -> FloatArray:
        """What each squared score lacks if the fit follows the row, and so leaves it no residual to speak of."""
        at, leverage = self.ridge.at, self._leverage
        shortfall = leverage * self.ridge.dispersion * at.weight - (at.score / slack(leverage)) ** 2
        return np.where(leverage > HIGH_LEVERAGE, shortfall.clip(0), 0.0)

    @cached_property
    def _gain(self) -> FloatArray:
        """What each row's score is multiplied by, under a robust covariance."""
        at, (power, level_power) = self.ridge.at, LEVERAGE_POWERS[self.kind.kind]
        gain = 1 / np.sqrt(self._repeats) / slack(self._leverage) ** power
        if at.data.profiled is not None:
            gain /= slack(at.data.profiled.leverage(at.weight, at.data.effects) / self._repeats) ** level_power
        return np.asarray(gain * np.sqrt(self._repeats.sum() / self._units.df_resid if self.kind.kind == "HC1" else 1))

    @cached_property
    def _classical_variance(self) -> FloatArray:
        """Each score's, over its weight, if the noise is as the family and the user's weights say."""
        at, precision = self.ridge.at, self.ridge.rows.screened.sample.precision
        relative = (1 if at.data.weight is None else at.data.weight) / self._repeats
        relative = relative if precision is None else relative / precision
        scale = float((at.score**2 / at.weight / relative).sum()) / self._units.df_resid
        if not at.data.family.free_dispersion:
            scale = 1.0 if at.data.fixed_dispersion else max(scale, 1.0)
        return np.asarray(scale * relative)

    def _influences(self, of: _Estimates, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The weights on these rows' scores, and the rows' influences: a column for each estimate."""
        at, (weights, influences) = self.ridge.at, self._times(rows, of.balancing)
        if of.by_level is None or at.data.profiled is None:
            return weights, influences
        through_levels = at.data.profiled.at_rows(of.by_level, rows)
        return weights + through_levels, influences + through_levels * at.score[rows, None]

    def _over_units(self, of: _Estimates, clusters: Clusters, way: int) -> FloatArray:
        """The sum of ψψ' / (1 - h)², where ψ is the sum of a unit's influences, less any stratum's mean."""
        factors = clusters.factors / slack(self._unit_leverage(clusters.adder, way))
        pooling, size = clusters.pooling.tocsc(), of.balancing.shape[1]
        squares, by_stratum = np.zeros((size, size)), np.zeros((pooling.shape[0], size))
        for units, sums in _by_unit(clusters.adder, lambda rows: self._influences(of, rows)[1]):
            scaled = sums * factors[units, None]
            squares += scaled.T @ scaled
            by_stratum += pooling[:, units] @ scaled
        return np.asarray(squares - by_stratum.T @ by_stratum)

    def _over_rows(self, of: _Estimates, gain: FloatArray | float, variance: FloatArray | float) -> FloatArray:
        """The sum of ψψ' times the square of a gain, and of the weights' products times a variance of the score."""
        size = len(self._repeats)
        gains, variances = np.broadcast_to(gain, size), np.broadcast_to(variance, size)

        def of_block(rows: slice) -> tuple[FloatArray]:
            weights, influences = self._influences(of, rows)
            if of.influences is not None:
                of.influences[rows] = influences
            return (influences.T * gains[rows] ** 2 @ influences + weights.T * variances[rows] @ weights,)

        return np.asarray(summed(of_block, size, self.ridge.design.n_jobs)[0])

    def _sampling(self, of: _Estimates) -> FloatArray:
        """The covariance that comes of the noise."""
        at, kind = self.ridge.at, self.kind.kind
        if kind in DEPENDENT:

            def each_way(ways: list[Clusters]) -> list[FloatArray]:
                return [self._over_units(of, clusters, way) for way, clusters in enumerate(ways)]

            return self._units.covariance(self.kind, each_way) + self._over_rows(of, 0.0, self._shortfall)
        if kind != "classical":
            return self._over_rows(of, self._gain, self._shortfall if kind == "HC" else 0.0)
        if isinstance(at.data.profiled, WithinStrata):  # a risk set's information is not a sum over the rows
            if of.influences is not None:
                self._over_rows(of, 0.0, 0.0)
            return np.asarray(self._classical_variance.mean() * of.balancing.T @ self.ridge.information @ of.balancing)
        return self._over_rows(of, 0.0, self._classical_variance * at.weight)

    def of_influences(self, influences: FloatArray) -> FloatArray:
        """The covariance of some estimates from the rows' influences alone, with no allowance for leverage."""
        if self.kind.kind not in DEPENDENT:
            return np.asarray(influences.T / self._repeats @ influences)
        return self._units.covariance(self.kind, lambda ways: [own.covariance(own.adder @ influences) for own in ways])

    def _of_penalties(self, balancing: FloatArray) -> FloatArray:
        """The covariance that comes of the penalties being estimates themselves (Kass and Steffey, 1989)."""
        ridge = self.ridge
        by_feature = balancing * (ridge.penalty * ridge.coefficients)[:, None]
        per_log_penalty = np.array([by_feature[place].sum(axis=0) for place in ridge.design.places])
        log_variances = 2 / (ridge.df.clip(0) + PRIOR_DF)
        return np.asarray(per_log_penalty.T * log_variances @ per_log_penalty)

    def covariance(
        self, gradient: FloatArray, by_code: FloatArray | None = None, influences: FloatArray | None = None
    ) -> FloatArray:
        """That of estimates with these derivatives, a column each: in the coefficients, and in any fixed effects.

        Any array of `influences` is filled with those of the rows.
        """
        ridge, by_level = self.ridge, None
        if by_code is not None:
            gradient = gradient - self._absorbed.means.T @ by_code
            by_level = ridge.at.absorbed(by_code).by_code.means
        balancing = ridge.whitener.T @ (ridge.whitener @ gradient)
        unbalanced = ridge.dispersion * balancing.T * ridge.penalty @ balancing
        return np.asarray(
            self._sampling(_Estimates(balancing, by_level, influences)) + unbalanced + self._of_penalties(balancing)
        )
