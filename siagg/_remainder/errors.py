"""The covariance of any linear functions of the remainder: that of the rows' influences, and that of what it misses.

The penalty leaves the weights on the residuals a little out of balance. The bias from that is unknown, and has the
variance that the features' priors give it. Those priors were estimated too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._core.arrays import FloatArray, IntArray, Rows
from .._inference.clusters import Clusters
from .._inference.covariance import LEVERAGE_POWERS
from .._inference.dependence import Covariance
from .._inference.row_influence import HIGH_LEVERAGE, slack
from .._inference.units import DEPENDENT, IndependentUnits
from .._kernels.parallel import Workers
from .._profiled import ByCode, WithinStrata
from .design import Parts, blocks_of, combined, summed
from .ridge import Ridge

# The log of a variance with k degrees of freedom has a variance of 2 / k. A block has so many more than it was fitted.
PRIOR_DF = 0.5
# A triangle is multiplied so many of its rows at a time, which leaves out most of its zeros.
TRIANGLE_STRIP = 96


@dataclass(frozen=True)
class _Estimates:
    """A row's weight in each estimate is its features times `balancing`, less its entries in `by_code`."""

    balancing: FloatArray
    by_code: ByCode | None  # of any profiled effects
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

    def _estimates(self, balancing: FloatArray, influences: FloatArray | None = None) -> _Estimates:
        """Those that weigh the features so, beside any profiled effects."""
        if self.ridge.at.data.profiled is None:
            return _Estimates(balancing, None, influences)
        shift = self._absorbed.score_shift
        by_code = ByCode(self._absorbed.means @ balancing, None if shift is None else shift @ balancing)
        return _Estimates(balancing, by_code, influences)

    def _influences(self, of: _Estimates, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The weights on these rows' scores, and the rows' influences: a column for each estimate."""
        at, weights = self.ridge.at, combined(self.ridge.design.parts(rows), of.balancing)
        if of.by_code is None or (profiled := at.data.profiled) is None:
            return weights, weights * at.score[rows, None]
        weights -= profiled.at_rows(of.by_code.means, rows)
        influences = weights * at.score[rows, None]
        if (shift := of.by_code.score_shift) is not None:
            influences += profiled.at_rows(shift, rows) * (1 if at.data.weight is None else at.data.weight[rows, None])
        return weights, influences

    def _over_units(
        self, of: _Estimates, adder: sparse.csc_array, task: Callable[[slice, FloatArray], tuple[Any, ...]]
    ) -> tuple[Any, ...]:
        """The sum of what a task makes of each block of units and of their influences. Any kept ones must be filled."""
        by_unit = adder.tocsr()

        def of_rows(rows: IntArray) -> FloatArray:
            return self._influences(of, rows)[1] if of.influences is None else of.influences[rows]

        def of_block(units: slice) -> tuple[Any, ...]:
            own = by_unit[units].tocsc()
            rows = np.flatnonzero(np.diff(own.indptr))
            return task(
                units, np.asarray(sum(own[:, rows[some]] @ of_rows(rows[some]) for some in blocks_of(len(rows))))
            )

        return summed(of_block, adder.shape[0], self.ridge.design.n_jobs)

    @property
    def _own_whitener(self) -> FloatArray:
        return self.ridge.whitener[self.ridge.design.known :].T

    @cached_property
    def _leverage(self) -> FloatArray:
        """That of one observation of each row."""
        found, design, whitener = np.zeros(len(self._repeats)), self.ridge.design, self._own_whitener
        profiled = self.ridge.at.data.profiled
        means = np.empty(0) if profiled is None else self._absorbed.means @ whitener

        def fill(rows: slice, parts: Parts) -> tuple[int]:
            taken = None if profiled is None else profiled.at_rows(means, rows)
            for strip in (slice(k, k + TRIANGLE_STRIP) for k in range(0, whitener.shape[1], TRIANGLE_STRIP)):
                whitened = combined(parts, whitener[: design.known + strip.stop, strip])
                whitened -= 0 if taken is None else taken[:, strip]
                found[rows] += np.einsum("ij,ij->i", whitened, whitened)
            return (0,)

        design.summed(fill)
        found *= self.ridge.at.curvature / self._repeats
        return found if self.earlier is None else found + self.earlier._leverage

    @cached_property
    def _unit_leverages(self) -> dict[tuple[int, int], FloatArray]:
        return {}

    def _unit_leverage(self, adder: sparse.csc_array, way: int) -> FloatArray:
        """As for the model's own errors, a unit's is the share of its squared residuals that the fit would follow."""
        if (key := (way, adder.shape[0])) not in self._unit_leverages:
            at, found = self.ridge.at, np.empty(adder.shape[0])

            def fill(units: slice, sums: FloatArray) -> tuple[int]:
                found[units] = np.einsum("ij,ij->i", sums, sums)
                return (0,)

            self._over_units(self._estimates(self._own_whitener), adder, fill)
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

    def _clustered(self, of: _Estimates, clusters: Clusters, way: int) -> FloatArray:
        """The sum of ψψ' / (1 - h)², where ψ is the sum of a unit's influences, less any stratum's mean."""
        factors, pooling = clusters.factors / slack(self._unit_leverage(clusters.adder, way)), clusters.pooling.tocsc()

        def of_block(units: slice, sums: FloatArray) -> tuple[FloatArray, FloatArray]:
            scaled = sums * factors[units, None]
            return scaled.T @ scaled, pooling[:, units] @ scaled

        squares, by_stratum = self._over_units(of, clusters.adder, of_block)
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
                return [self._clustered(of, clusters, way) for way, clusters in enumerate(ways)]

            followed = self._over_rows(of, 0.0, self._shortfall)  # first, since it fills any influences
            return self._units.covariance(self.kind, each_way) + followed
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
        with Workers(1):  # as in solving the ridge
            ridge = self.ridge
            if by_code is not None:
                gradient = gradient - self._absorbed.means.T @ by_code
            balancing = ridge.whitener.T @ (ridge.whitener @ gradient)
            of = self._estimates(balancing, influences)
            if by_code is not None and of.by_code is not None:
                of.by_code.means[:] -= ridge.at.absorbed(by_code).by_code.means
            unbalanced = ridge.dispersion * balancing.T * ridge.penalty @ balancing
            return np.asarray(self._sampling(of) + unbalanced + self._of_penalties(balancing))
