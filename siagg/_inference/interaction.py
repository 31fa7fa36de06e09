"""Do the groups' links differ by more than a constant? A robust score test, which never uses the fitted difference."""

from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings, StandardisedSample, fit_adaptive, with_family_at
from .._additive import AdditiveFit, Fitter, contrasted, strongest_difference
from .._core.arrays import FloatArray, IntArray
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .halves import uneventful
from .scores import Scores, TestedRows
from .specification import MOST_PRODUCTS, Outcome, by_cauchys_rule, outcome, products, tamed, waves
from .sums import Linearised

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
    fitter: Fitter
    data: StandardisedSample  # with the null model's profiled effects
    eta: FloatArray
    nuisance: FloatArray  # all that the null model could fit

    @classmethod
    def of(
        cls, rows: TestedRows, terms: list[tuple[IntArray, AdaptiveFit]], dummies: IntArray, workers: Workers
    ) -> "_Parallel":
        data, units, beta = rows.data, rows.data.units, terms[0][1].beta
        links = sum(term.curve(data.X[:, own] @ term.index) for own, term in terms) + units.linear_centre @ beta
        eta = data.predictor(
            slice(None), (links - units.level) / units.spread, beta * units.linear_scale / units.spread
        )
        data = with_family_at(data, eta, eta)[0] if data.family.adapts else data
        solved = data.with_effects(eta)
        eta = eta if data.profiled is None else eta + data.profiled.at_rows(np.asarray(solved.effects))
        # Generous curves: where the groups differ in their regressors, a missed bend would pass for an interaction.
        wider = (Linearised.of(replace(term, link_df=term.link_df + 3), own, data.X) for own, term in terms)
        nuisance = np.hstack([data.linear, *(term.derivatives(data.X) for term in wider)])
        nuisance = np.c_[np.ones(len(eta)), nuisance / nuisance.std(axis=0).clip(1e-150)]
        fitter = Fitter(data, AdaptiveSettings(), np.zeros(data.X.shape[1]), workers, dummies)
        return cls(rows, fitter, solved, eta, nuisance)

    def _scores(self, columns: FloatArray, groups: list[int], whiten: bool) -> Scores:
        """Of the columns times the groups' contrasts, beside the columns themselves."""
        features = np.hstack([self.fitter.contrasts[:, [g]] * columns for g in groups])
        at = self.data.working_at(slice(None), self.eta)
        return self.rows.scores(self.data, at, np.c_[self.nuisance, columns], features, whiten)

    def pvalue(self, columns: FloatArray) -> float:
        groups = list(contrasted(self.fitter.contrasts.shape[1]))
        return self._scores(columns, groups, True).sign_flip_pvalue()

    def pvalue_of_curve_in(self, other: "_Parallel", columns: IntArray) -> float:
        """One-sided, for the difference that the search finds in some other rows."""
        group, found = strongest_difference(other.fitter, other.data, other.eta, columns, np.random.default_rng(0))
        curve = found.curve(self.data.X[:, columns] @ found.index)[:, None]
        return self._scores((curve - curve.mean()) / max(curve.std(), 1e-150), [group], False).one_sided_pvalue()

    @property
    def can_be_searched(self) -> bool:
        contrasts = self.fitter.contrasts
        return bool((contrasts > 0).sum(axis=0).min() >= FEWEST_IN_HALF)


def interaction(sample: Sample, fit: AdditiveFit, clusters: IntArray | None, workers: Workers) -> Outcome:
    assert fit.by is not None
    rows, columns, dummies = TestedRows.of(sample, clusters, workers), fit.columns[-1], fit.by.dummies
    rows = replace(rows, unkeyed=dummies.tolist())
    data, size = rows.data, len(rows.repeats)
    # With one index, the fitted one was turned toward the difference, so the null model is fitted afresh.
    pooled = None if fit.others else fit_adaptive(data, AdaptiveSettings(), np.random.default_rng(0), workers)
    terms = [(columns, pooled)] if pooled else list(zip(fit.columns, fit.terms, strict=True))[:-1]
    null, X = _Parallel.of(rows, terms, dummies, workers), data.X[:, columns]
    whitened = tamed(np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(size))
    tests = [(SLOPES, null.pvalue(whitened))]
    if pooled or len(columns) == 1:
        tests.append((ALONG, null.pvalue(waves(X @ pooled.index if pooled else X[:, 0])[:, :ALONG_WAVES])))
    if len(columns) == 1:
        return outcome(by_cauchys_rule(tests), NO_INTERACTION)
    bowls = products(whitened)
    if bowls.shape[1] * len(contrasted(len(dummies) + 1)) <= min(MOST_PRODUCTS, size / 10):
        tests.append((BOWLS, null.pvalue(bowls)))
    if all(len(half.repeats) >= 2 * (data.parameters + 10) and not uneventful(half.data) for half in rows.halves()):
        first, second = (_Parallel.of(half, terms, dummies, workers) for half in rows.halves())
        if first.can_be_searched and second.can_be_searched:
            tests += [
                (FOUND, one.pvalue_of_curve_in(other, columns)) for one, other in ((first, second), (second, first))
            ]
    return outcome(by_cauchys_rule(tests), NO_INTERACTION)
