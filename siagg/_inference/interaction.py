"""Do the groups' links differ by more than a constant? A robust score test, which never uses the fitted difference."""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import (
    AdaptiveFit,
    AdaptiveSettings,
    Solver,
    StandardisedSample,
    contrasted,
    fit_adaptive,
    with_family_at,
)
from .._additive import Candidates, strongest_difference
from .._core.arrays import FloatArray, IntArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .dependence import Covariance
from .halves import uneventful
from .nuisance import term_columns
from .scores import Scores, SurveyScores, TestedRows
from .specification import MOST_PRODUCTS, Outcome, by_cauchys_rule, outcome, products, tamed, waves

NO_INTERACTION = "the groups' links differ only by a constant"
# How the level is spent: on curves along a known index, slopes, bowls, and what each half finds for the other.
ALONG, SLOPES, BOWLS, FOUND = 0.45, 0.35, 0.1, 0.05
ALONG_WAVES = 3
# A half needs this many rows of each group to be searched.
FEWEST_IN_HALF = 10


@dataclass(frozen=True)
class _Parallel:
    """Some rows under the null model, whose links are parallel."""

    rows: TestedRows
    candidates: Candidates
    data: StandardisedSample  # with the null model's profiled effects
    eta: FloatArray
    nuisance: FloatArray  # all that the null model could fit

    @classmethod
    def of(cls, rows: TestedRows, null: AdaptiveFit, dummies: IntArray, workers: Workers) -> "_Parallel":
        """The null model of parallel links at these rows, with the columns that a test must allow for."""
        data, model = rows.data, null.in_working_units(rows.data.units)
        eta = model.predictor(data)
        data = with_family_at(data, eta, eta)[0] if data.family.adapts else data
        solved = data.with_effects(eta)
        # Generous curves: where the groups differ in their regressors, a missed bend would pass for an interaction.
        nuisance = np.hstack([data.linear, *(term_columns(term, data.X, extra_df=3) for term in null.terms)])
        nuisance = np.c_[np.ones(len(eta)), nuisance / nuisance.std(axis=0).clip(1e-150)]
        solver = Solver.in_memory(data, AdaptiveSettings(), workers)
        return cls(
            rows, Candidates(solver, np.zeros(data.X.shape[1]), dummies), solved, model.predictor(solved), nuisance
        )

    def _scores(self, columns: FloatArray, contrasts: FloatArray, whiten: bool) -> Scores | SurveyScores:
        """The scores of these columns times some groups' contrasts, beside the columns themselves."""
        features = np.hstack([(self.data.linear @ contrast)[:, None] * columns for contrast in contrasts])
        at = self.data.working_at(slice(None), self.eta)
        return self.rows.scores(self.data, at, np.c_[self.nuisance, columns], features, whiten)

    def pvalue(self, columns: FloatArray) -> float:
        return self._scores(columns, self.candidates.contrasts, True).pvalue()

    def pvalue_of_curve_in(self, other: "_Parallel", columns: IntArray) -> float:
        """One-sided, for the difference that the search finds in some other rows."""
        rng = np.random.default_rng(0)
        contrast, found = strongest_difference(other.candidates, other.data, other.eta, columns, rng)
        curve = found.term.curve(self.data.X[:, columns] @ found.term.index)[:, None]
        return self._scores((curve - curve.mean()) / max(curve.std(), 1e-150), contrast[None], False).one_sided_pvalue()

    @property
    def can_be_searched(self) -> bool:
        members = (self.data.linear @ self.candidates.contrasts.T > 0).sum(axis=0)
        return bool(min(members.min(), len(self.eta) - members.max()) >= FEWEST_IN_HALF)


def interaction(sample: Sample, fit: AdaptiveFit, covariance: Covariance, workers: Workers) -> Outcome:
    """The score test that the groups' links differ only by a constant."""
    *shared, last = fit.terms
    assert last.by is not None
    columns, dummies = last.columns, last.by.dummies
    rows = replace(TestedRows.of(sample, covariance, workers), unkeyed=dummies.tolist())
    data, size = rows.data, len(rows.repeats)
    if shared:
        parallel = replace(fit, terms=tuple(shared))
    else:  # the fitted index was rotated toward the difference, so the null model is fitted afresh
        parallel = fit_adaptive(data, AdaptiveSettings(), np.random.default_rng(0), workers)
    null, X = _Parallel.of(rows, parallel, dummies, workers), data.X[:, columns]

    whitened = tamed(np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(size))
    tests = [(SLOPES, null.pvalue(whitened))]
    if not shared or len(columns) == 1:
        tests.append((ALONG, null.pvalue(waves(X[:, 0] if shared else X @ parallel.term.index)[:, :ALONG_WAVES])))
    if len(columns) == 1:
        return outcome(by_cauchys_rule(tests), NO_INTERACTION)
    bowls = products(whitened)
    if bowls.shape[1] * len(contrasted(len(dummies) + 1)) <= min(MOST_PRODUCTS, size / 10):
        tests.append((BOWLS, null.pvalue(bowls)))
    if all(len(half.repeats) >= 2 * (data.parameters + 10) and not uneventful(half.data) for half in rows.halves()):
        first, second = (_Parallel.of(half, parallel, dummies, workers) for half in rows.halves())
        if first.can_be_searched and second.can_be_searched:
            for one, other in ((first, second), (second, first)):
                tests.append((FOUND, one.pvalue_of_curve_in(other, columns)))
    return outcome(by_cauchys_rule(tests), NO_INTERACTION)
