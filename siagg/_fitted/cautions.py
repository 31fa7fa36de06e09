"""What a user must be told at once about a fit."""

import numpy as np

from .._adaptive import AdaptiveFit, ScreenedRows, lies_apart
from .._additive import AdditiveSettings
from .._core.arrays import spread_rows
from .._core.errors import (
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    InfluenceWarning,
    InstabilityWarning,
    OutlierWarning,
    SeparationWarning,
    call,
    column,
    option,
    rows,
    warn,
)
from .._core.matrices import Matrix, column_ranges, is_sparse
from .._data.intake import Data
from .._data.sample import Sample
from .model import FittedModel
from .procedures import Fit

MOST_NAMED = 10
# A column is skewed from so much, which is that of an exponential variable.
SKEWED = 2.0


def remedy(fitted: FittedModel) -> str:
    """What often steadies a fit, as far as its index has such columns."""
    if fitted.sample is None or fitted.layout.histories or is_sparse(X := fitted.sample.X):
        return "Look at the link."
    names, dummies = np.array(fitted.layout.index.names), fitted.sample.regressors.dummies()[: X.shape[1]]
    some = X[spread_rows(len(X), 10_000)]
    skewness = (((some - some.mean(axis=0)) / some.std(axis=0).clip(1e-150)) ** 3).mean(axis=0)
    skewed, steps = names[~dummies & (skewness > SKEWED)][:MOST_NAMED].tolist(), []
    if skewed:
        steps.append(f"to draw in the long tail of {', '.join(map(repr, skewed))}, as log or log1p does")
    if dummies.any() and not dummies.all():
        steps.append("to make the dummies linear terms")
    return "Look at the link." + f" It often helps {', or '.join(steps)}." * bool(steps)


def not_converged(fitted: FittedModel) -> str | None:
    """What the warning and the summary say if the solver's steps ran out."""
    if fitted.fit.converged:
        return None
    return (
        "The fit has not converged: it was still improving when its steps ran out, so the estimate may be off by more "
        f"than its errors. {remedy(fitted)}"
    )


def _warn_of_decisive_rows(data: Data, screened: ScreenedRows, decisive: tuple[int, ...]) -> None:
    """Warn of the rows that decide the fit, under the user's own labels."""
    positions = np.flatnonzero(np.isin(screened.places, decisive))[:MOST_NAMED]
    given = positions if data.kept is None else np.flatnonzero(data.kept)[positions]
    named = rows(positions.tolist(), list(given if data.rows is None else data.rows[positions]))
    warn(
        f"The fit rests on row(s) {named}: without any one of them it would be much different. Check them, or "
        "transform a skewed column.",
        InfluenceWarning,
    )


def instability(fit: Fit, names: tuple[str, ...]) -> str | None:
    """What the warning and the summary say of a runner-up, if there is one."""
    runner_up = fit.runner_up if isinstance(fit, AdaptiveFit) and fit.identified else None
    if runner_up is None:
        return None
    listed = ", ".join(column(names[j]) for j in runner_up.columns[:MOST_NAMED])
    return (
        f"The index is unstable: another one, with a correlation of only {runner_up.correlation:.2f} to it, fits "
        f"about as well. They differ most on {listed}, so do not rely on those slopes and effects. It may help to "
        "make one of them a linear term."
    )


def separated(fitted: FittedModel) -> str | None:
    """What the warning and the summary say of coefficients that have no finite estimate."""
    if fitted.separation is None:
        return None
    listed = ", ".join(column(fitted.layout.names[j]) for j in fitted.separation.columns[:MOST_NAMED])
    return (
        f"Separation: some rows are predicted perfectly through {listed}, so there is no finite estimate for that. "
        "What is shown means nothing, and its error is unbounded. Merge rare levels, or leave the column out."
    )


def groups_apart(fitted: FittedModel, sample: Sample) -> str | None:
    """What the warning says of groups whose rows hardly meet the others' along the index."""
    if fitted.by is None or fitted.layout.by is None:
        return None
    term, members = fitted.fit.terms[-1], fitted.by.members(sample.regressors.linear)
    z = sample.X[:, term.columns] @ term.index
    apart = [level for level, own in zip(fitted.layout.by.levels, members.T, strict=True) if lies_apart(z, own == 1)]
    if not apart:
        return None
    return (
        f"Group {apart[-1]!r} of {column(fitted.layout.by.name)} hardly overlaps the others along the index, so its "
        "difference from them, and its effect, rest on curves that are carried past the data."
    )


def history_needs_more(fitted: FittedModel) -> str | None:
    """What the warning says if one index is plainly too little for a model's histories."""
    if not (fitted.layout.lag_columns and fitted.needs_several_indices()):
        return None
    return (
        "One index is not enough: a history acts in more than one way, as when heat kills at once and cold slowly. So "
        'its weights and link can mislead. Fit a sum of several (AdditiveIndex in Python, indices = "auto" in R).'
    )


def _two_valued(X: Matrix) -> bool:
    if is_sparse(X):  # a column that is nowhere zero may have two other values
        low, high = (end[X.indices] for end in column_ranges(X))
        return bool(((X.data == low) | (X.data == high)).all() and not ((low < 0) & (high > 0)).any())
    return all(bool(((part == part.min(axis=0)) | (part == part.max(axis=0))).all()) for part in (X[:64, :64], X))


def warn_about(data: Data, fitted: FittedModel, screened: ScreenedRows) -> None:
    """Give every warning that a finished fit calls for."""
    fit = fitted.fit
    if message := separated(fitted):
        warn(message, SeparationWarning)
    if fitted.caution:
        warn(fitted.caution, DataWarning)
    if screened.outlying_rows:
        names = ", ".join(repr(screened.sample.names[j]) for j in screened.outlying_columns) or "a regressor"
        outcome = "They were given no weight" if isinstance(fit, AdaptiveFit) else "They will spoil the paper's scaling"
        warn(
            f"{screened.outlying_rows} row(s) have a value of {names} wildly far from all the others, as a code for "
            f"'missing' would be. {outcome}; if they are real, transform the column.",
            OutlierWarning,
        )
    if message := not_converged(fitted):
        warn(message, ConvergenceWarning)
    if isinstance(fit, AdaptiveFit) and any(min(fitted.widths[k] for k in pair) > 1 for pair in fit.confounded()):
        warn(
            "The indices are not identified one by one: their links are lines or parabolas, which other indices would "
            "add up to as well. Predictions and effects still hold.",
            IdentificationWarning,
        )
    if (
        isinstance(fit, AdaptiveFit)
        and isinstance(fitted.procedure, AdditiveSettings)
        and fit.settings.monotone
        and not all(np.ptp(own.curve.values) for own in fit.terms)
    ):
        warn(f"A monotone link is flat: the data go against its {option('signs')}. Check them.", IdentificationWarning)
    if not fitted.layout.histories and _two_valued(screened.sample.X):
        warn(
            "The index is not identified unless each dummy is seen beside many others: every regressor takes only two "
            "values, so many directions can give the same fit. The predictions can still be used.",
            IdentificationWarning,
        )
    elif not fit.identified:
        beside = ", beside the linear terms" * bool(len(fit.beta))
        warn(
            f"The index is not identified: its columns explain little more of the response than chance would{beside}, "
            f"so its direction and standard errors mean little. Report {call('test_index')}.",
            IdentificationWarning,
        )
    elif isinstance(fit, AdaptiveFit) and fit.decisive_rows:
        _warn_of_decisive_rows(data, screened, fit.decisive_rows)
    if message := history_needs_more(fitted):
        warn(message, IdentificationWarning)
    if message := groups_apart(fitted, screened.sample):
        warn(message, IdentificationWarning)
    if message := instability(fit, screened.sample.names):
        warn(message, InstabilityWarning)
