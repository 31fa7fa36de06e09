"""All that the corrected effects of one fit share, and the remainder that each of them is taken from."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, IntArray
from .._data.history import LagColumns
from .._data.sample import Sample, take
from .._inference.clusters import Clusters
from .._inference.dependence import Covariance
from .._inference.scores import TestedRows
from .._inference.units import DEPENDENT
from .._kernels.parallel import Workers
from .columns import ColumnRegression, ColumnResponse, Support
from .design import Design
from .errors import RemainderErrors
from .features import Block, Chosen, Learnt
from .learner import OutOfFold
from .model_features import FittedTerm, TimesNoise
from .pairs import PairTests, selection_by
from .pilot import PILOTED_ROWS, chosen_rows
from .points import Scales, Table
from .ridge import Ridge
from .rows import WorkingRows, noise_weight
from .selection import Selection, SharedFeatures
from .whole import WholeTable


def _inverse_weight(fit: AdaptiveFit, width: int, table: FloatArray) -> FloatArray:
    """That of the noise, from the first `width` columns, which are the index's."""
    return 1 / noise_weight(fit, table[:, :width])


@dataclass(frozen=True)
class Correction:
    fit: AdaptiveFit
    sample: Sample  # before it was screened
    rows: WorkingRows
    terms: list[list[int]]  # the columns of each term of the formula
    histories: list[LagColumns]
    covariance: Covariance
    n_jobs: int | None
    learner: Any = None
    further: tuple[Block, ...] = ()  # features that the response needs beside the usual ones
    whole: WholeTable | None = None  # of which `rows` are a pilot
    selected: Selection | None = None  # if that was made on other rows
    with_errors: bool = True  # a rehearsal on Dask needs none

    @property
    def every_row(self) -> WorkingRows:
        return self.rows if self.whole is None else self.whole.rows

    def piloted(self, groups: IntArray | None = None) -> "Correction":
        """The same from a pilot, if the rows are many and stand alone. Any `groups` are those of the fitted rows."""
        rows = self.rows
        stand_alone = rows.data.profiled is None and self.covariance.kind not in DEPENDENT
        # A learner needs every row's fold, and only the few rows beside a quantile tell its curvature.
        needs_all = not stand_alone or self.learner is not None or rows.data.spread is not None
        if len(rows.eta) <= PILOTED_ROWS or needs_all or self.whole is not None:
            return self
        if groups is None:
            return self._without_groups
        return replace(self._of_pilot(rows.screened.carried(groups)), selected=self._without_groups.selection)

    def _of_pilot(self, groups: IntArray | None) -> "Correction":
        whole = WholeTable(self.rows, *chosen_rows(self.rows, self.terms, groups))
        pilot = whole.pilot()
        return replace(self, sample=pilot.screened.sample, rows=pilot, whole=whole)

    @cached_property
    def _without_groups(self) -> "Correction":
        return self._of_pilot(None)

    @cached_property
    def weight(self) -> FloatArray:
        """What each screened row counts for in the population. They add up to 1."""
        weight = self.rows.screened.sample.observations
        return np.asarray(weight / weight.sum())

    @cached_property
    def scales(self) -> Scales:
        if self.selected is not None:
            return self.selected.scales
        return Scales.of(self.rows.screened.sample.regressors, self.weight, self.terms, self.histories)

    @cached_property
    def table(self) -> Table:
        return Table(self.scales, self.rows.screened.sample.regressors)

    @cached_property
    def whole_table(self) -> Table:
        return Table(self.scales, self.every_row.screened.sample.regressors)

    @cached_property
    def _explained(self) -> FloatArray:
        return self.rows.terms_of(self.fit)

    @cached_property
    def column_response(self) -> ColumnResponse:
        mean, observations = float(self.weight @ self._explained), self.rows.screened.sample.observations.sum()
        return ColumnResponse(self.fit, self.scales, mean, observations, self.rows.information)

    @cached_property
    def regression(self) -> ColumnRegression:
        return self.column_response.regression(self.rows, self.n_jobs)

    def support(self, changed: IntArray) -> Support:
        copies = np.ones(len(self.weight)) if self.whole is None else self.whole.copies
        return self.regression.support(changed, self.whole_table, copies)

    @cached_property
    def selection(self) -> Selection:
        if self.selected is not None:
            return self.selected
        tests = PairTests.first(self.regression)
        if self.whole is None:
            return selection_by(self.regression, tests)
        of_whole = tests.sums(self.column_response.regression(self.whole.rows, self.n_jobs))
        return selection_by(self.regression, tests, of_whole)

    @cached_property
    def response_spread(self) -> float:
        """About how far the response varies, on the predictor's scale and in working units."""
        return float(np.sqrt(np.cov(self._explained, aweights=self.weight) + min(self.rows.noise, 1.0) ** 2))

    @cached_property
    def features(self) -> SharedFeatures:
        rows, noise = self.table.rows, self.rows.data.units.spread * self.rows.noise
        return self.selection.shared([FittedTerm.numbers(term, rows, self.weight, noise) for term in self.fit.terms])

    @cached_property
    def independent(self) -> TestedRows:
        """The screened rows, with the clusters that the covariance has."""
        clusters = Clusters.under(self.covariance.for_model_tests, self.rows.screened, self.sample.counts)
        return TestedRows(self.rows.data, self.rows.screened.sample.counts, clusters)

    def on_at_most(self, size: int) -> "Correction":
        """The same for about so many of the screened rows, in whole clusters."""
        if len(self.weight) <= size:
            return self
        chosen, kind = self.independent.at_most(size)[0], Covariance("HC")
        rows, groups = self.rows.take(chosen), self.covariance.groups(len(self.sample.y))
        if groups is not None:
            of_screened = self.rows.screened.carried(groups)
            kind = Covariance("cluster", of_screened[chosen, None], survey=self.covariance.for_model_tests.survey)
        return replace(self, sample=rows.screened.sample, rows=rows, covariance=kind)

    @cached_property
    def out_of_fold(self) -> OutOfFold | None:
        if self.learner is None:
            return None
        with Workers(self.n_jobs) as workers:
            return OutOfFold.of(self.learner, self.rows, self.independent, self.table.columns(slice(None)), workers)

    @cached_property
    def design(self) -> Design:
        table, blocks = self.table, (*self.features.blocks(self.fit.terms, self.sample.X.shape[1]), *self.further)
        if (learnt := self.out_of_fold) is None:
            return Design(table, blocks, self.n_jobs, may_hold=self.whole is None)
        table = replace(table, learnt=learnt.predict(table.columns(slice(None)), learnt.fold))
        return Design(table, (*blocks, Learnt()), self.n_jobs)

    @cached_property
    def shared(self) -> RemainderErrors:
        """The remainder whose features all effects have."""
        return RemainderErrors(Ridge.fit(self.rows, self.design, whole=self.whole), self.covariance, self.sample.counts)

    def about(self, changed: IntArray, group: IntArray | None, is_slope: bool) -> RemainderErrors:
        """The remainder for an effect of some columns, within these groups of the screened rows."""
        whole = self.whole and replace(self.whole, group=group, subject=(*changed, "slope" if is_slope else "values"))
        group = group if whole is None else take(group, whole.chosen)
        blocks = self.selection.modifiers(changed) if len(changed) else []
        blocks += [] if is_slope else self.selection.wanted_curves(changed)
        columns = Chosen(self.scales.with_baselines(changed))
        own: list[Block] = [columns] if len(changed) else []
        # An effect that the model takes for the same in all rows must not be that of the quiet ones alone.
        is_constant = self.scales.two_valued[changed].any() or (changed >= self.sample.X.shape[1]).any()
        if is_constant and self.fit.noise is not None:
            own.append(TimesNoise(columns, partial(_inverse_weight, self.fit, self.sample.X.shape[1])))
            blocks.append(own[-1])
        if group is not None:
            shares = np.bincount(group, self.weight).clip(self.weight.min())
            blocks += self.selection.within_groups(changed, own, shares)
        if not blocks:
            return self.shared
        design = self.design.extended(blocks, replace(self.design.table, group=group))
        return replace(self.shared, ridge=self.shared.ridge.extended(design, whole), earlier=self.shared)
