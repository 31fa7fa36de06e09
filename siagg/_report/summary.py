"""What `summary()` says. R prints the same facts and notes."""

from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core.arrays import IntArray
from .._core.errors import SiaggWarning
from .._fitted.cautions import NOT_CONVERGED, instability, separated
from .._fitted.model import PLAIN_FAILURE, FittedModel
from .._paper.split import SplitSettings
from .._regularized import RegularizedFit, RegularizedSettings

HEAVIEST, LEADING = 5, 10
SHOWN_SMOOTHNESS = 5
SLOPES = "The slopes are those of a line that varies as much as the link does."
SHAPES = {
    "rises": "The link rises overall, and nowhere clearly falls.",
    "falls": "The link falls overall, and nowhere clearly rises.",
    "turns": "The link turns within the data, so an effect can have either sign: look at the link and the effects.",
}


# An error is noisy if other halves of the rows would change it by this share.
NOISY_ERROR = 0.1


def model_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    """The summary's left column of facts: what was fitted, and how."""
    layout, procedure, found = fitted.layout, fitted.procedure, fitted.goodness()
    outcome = "events" if fitted.family.timed else "cases"
    facts = [
        ("Response:", layout.response + (f" = {layout.event}" if layout.event else "")),
        ("Family:", fitted.family.label),
        ("Observations:", f"{found.nobs:.10g}" + ("" if found.events is None else f" ({found.events:.10g} {outcome})")),
        ("Dropped (missing):", str(layout.dropped)),
    ]
    if isinstance(procedure, SplitSettings):
        return [*facts, ("Procedure:", "fit_split"), ("Splits:", str(procedure.splits))]
    if isinstance(procedure, RegularizedSettings):
        held_out = f"{fitted.regularized('').held_out_rsquared:.3f}"
        return [*facts, ("Procedure:", "fit_regularized"), ("Held-out R-squared:", held_out)]
    clusters = fitted.errors().clusters
    covariance = f"{clusters} clusters" if fitted.covariance.kind == "cluster" else fitted.covariance.kind
    covariance += ", two-way" * (clusters > 0 and fitted.covariance.ways > 1)
    covariance += f", {fitted.covariance.lags} lags" * (fitted.covariance.kind == "HAC")
    return [
        *facts,
        ("Procedure:", "fit, monotone" if fitted.adaptive("").settings.monotone else "fit"),
        ("Covariance:", covariance),
    ]


def fit_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    """The summary's right column of facts: how well it fits."""
    found = fitted.goodness_of_predictions()
    family, deviance = fitted.family, ("Deviance:", f"{found.deviance:.1f}")
    first = [
        ("R-squared:" if family.models_mean else "Pseudo R-squared:", f"{found.rsquared:.3f}"),
        ("Effective df:", f"{found.df_model:.1f}"),
    ]
    last = [("Log-likelihood:", f"{found.llf:.1f}"), ("AIC:", f"{found.aic:.1f}")]
    if family.models_mean and not family.least_squares:
        return [*first, deviance, ("Dispersion:", f"{found.dispersion:.3g}"), *last]
    scatter = ("Residual std. dev.:", f"{found.scale**0.5:.4g}") if family.least_squares else deviance
    return [*first, scatter, *last, ("BIC:", f"{found.bic:.1f}")]


def _design_notes(fitted: FittedModel) -> list[str]:
    """The summary's notes on the family, strata, fixed effects and weights."""
    fit, family, layout, found = fitted.fit, fitted.family, fitted.layout, []
    if family.parameter and family.models_mean:
        how = "estimated as" if family.estimated else "fixed at"
        found.append(f"The family's {family.parameter_name} is {how} {family.parameter:.3g}.")
    if family.timed:
        found.append(
            "The slopes are log hazard ratios, and the likelihood is the partial one, with Efron's rule for ties."
        )
    elif family.relative:
        found.append("The slopes are log odds ratios, and the likelihood is conditional on each set's number of cases.")
    found += [f"Strata: {':'.join(names)} ({len(levels):,})." for names, levels in layout.strata.items()]
    if not isinstance(fit, AdaptiveFit):
        return found
    if fit.effects is not None:
        sizes = [np.isfinite(values).sum() for values in fit.effects.values]
        listed = ", ".join(f"{':'.join(term)} ({size:,})" for term, size in zip(layout.absorbed, sizes, strict=True))
        left_out = f" {layout.perfectly_fitted:,} row(s) that they fit perfectly were left out."
        found.append(f"Fixed effects: {listed}." + left_out * bool(layout.perfectly_fitted))
    if fit.dependence.power > 0.5:
        found.append("The weights are treated as sampling weights: the heavy rows are not more precise.")
    return found


def _link_notes(term: FittedModel) -> list[str]:
    """The summary's notes on one link's shape and smoothness."""
    by_smoothness = term.fit.term.table.by_smoothness()
    weights = ", ".join(f"{s:.3g}: {w:.2f}" for s, w in by_smoothness.nlargest(SHOWN_SMOOTHNESS).sort_index().items())
    return [
        SHAPES[term.shape()],
        f"Smoothness {by_smoothness.idxmax():.3g}, where higher is smoother. Weight by smoothness: {weights}. "
        f"The weights' temperature is {term.fit.term.temperature:.3g}.",
    ]


def _term_notes(fitted: FittedModel) -> list[str]:
    tests, found = [f" (p = {pvalue:.2g} for its absence)" for pvalue in fitted.tests_of_terms()], []
    for k, term in enumerate(fitted.shared_terms()):
        mean = " Its slope is that of a line through its link." * (len(term.fit.term.index) == 1 and bool(tests))
        found.append(f"Term {k + 1}{tests[k] if tests else ''}. {' '.join(_link_notes(term))}{mean}")
    return found


def _group_notes(fitted: FittedModel) -> list[str]:
    """The summary's note on groups that each have a link."""
    by, groups, pvalue = fitted.by, fitted.layout.by, fitted.test_of_interaction()
    assert by is not None and groups is not None
    found = [f"Each group of {groups.name!r} has a link. That they differ only by a constant has p = {pvalue:.2g}."]
    if len(groups.levels) == 2:
        found.append(f"The weight of their own curves, against a shared one, is {by.weights[1]:.2f}.")
    else:
        listed = ", ".join(f"{level}: {weight:.2f}" for level, weight in zip(groups.levels, by.weights, strict=True))
        found.append(f"The weight of each one's own curve, against the shared one: {listed}.")
    found.append("A dummy's coefficient is its group's mean difference from the first.")
    if fitted.is_sum:
        found.append("The last term holds only the differences, and its slopes are those of a difference.")
        found += ["With no sign of one, its index means little."] * (not pvalue < 0.05)
    else:
        found.append("The slopes are scaled by the spread of all the groups' links: read directions from the links.")
    return [" ".join(found)]


def _sum_notes(fit: AdaptiveFit) -> list[str]:
    """The summary's notes on a sum's evidence, and on terms that can trade their shares."""
    found = []
    if fit.evidence is not None and len(fit.evidence):
        listed = ", ".join(f"{k + 2}: {value:.1f}" for k, value in enumerate(fit.evidence))
        found.append(f"Evidence for each further term, which counts above 0: {listed}.")
    if pairs := fit.confounded():
        listed = ", ".join(f"{j + 1} and {k + 1}" for j, k in pairs)
        found.append(
            f"Terms {listed} are not identified one by one, since lines or parabolas can trade their "
            "shares. Read their effects, and not their slopes."
        )
    return found


def notes(fitted: FittedModel) -> list[str]:
    """All the notes beneath the summary's tables, in order."""
    fit, scale = fitted.fit, fitted.goodness().scale
    found = _term_notes(fitted) if fitted.is_sum else _link_notes(fitted)[fitted.by is not None :]
    found = [SLOPES] * (fitted.has_one_link and fitted.family.least_squares) + found
    found += [] if fitted.by is None else _group_notes(fitted)
    found += _sum_notes(fit) if isinstance(fit, AdaptiveFit) else []
    if not fitted.family.free_dispersion and scale > 1:
        found.append(
            f"The response is overdispersed, with {scale:.1f} times the variance that its family implies. Any errors "
            "and intervals allow for that; the log-likelihood and AIC do not."
        )
    found += _design_notes(fitted)
    if isinstance(fit, RegularizedFit):
        priors = ", ".join(f"{name}: {weight:.2f}" for name, weight in fit.priors.items())
        found.append(
            f"Weight by prior: {priors}. {len(fit.selected):,} of {len(fit.term.index):,} columns are selected. "
            "Shrunken coefficients have no honest p-values; the bootstrap tells how often each column is selected."
        )
    if not fit.identified:
        found.append("The index is not identified: the fit is little better than a constant.")
    cautions = (
        separated(fitted),
        fitted.caution,
        instability(fit, fitted.layout.names),
        None if fit.converged else NOT_CONVERGED,
    )
    found += [str(SiaggWarning(said)) for said in cautions if said]
    noise = fitted.noise_of_errors() if fitted.has_errors else {}
    if unsteady := [name for name, own in noise.items() if own > NOISY_ERROR]:
        found.append(
            f"Fits to halves of the rows disagree. That is much of the error of {', '.join(map(repr, unsteady))}, "
            f"which is itself noisy: refits to other halves would change it by some {max(noise.values()):.0%}. Look "
            "at the link. It often helps to take the logarithm of a skewed column, or to make dummies linear terms."
        )
    if departures := fitted.plain_departures():
        found += [*departures, "average_effects() allows for that already, and departures() shows it."]
    if fitted.augmentation is not None:
        found.append("The predictions and the goodness of fit include the departures, and the slopes do not.")
    if fitted.needs_several_indices():
        found.append(
            f"One index is not enough: test_single_index has p < {PLAIN_FAILURE}. The slopes describe the best single "
            'index; try a sum of several (AdditiveIndex in Python, indices = "auto" in R).'
        )
    return found


def slope_table(fitted: FittedModel, alpha: float) -> pd.DataFrame:
    """The slopes and then the linear coefficients, with their tests if the procedure has any."""
    if not fitted.has_errors:
        return pd.DataFrame({"coef": fitted.params * fitted.slope_factors()}, list(fitted.layout.names))
    return fitted.coefficients().as_slopes().table(alpha)


def shown_columns(fitted: FittedModel) -> IntArray:
    """The index's columns to list: after `fit_regularized`, only the ones that move the response most."""
    if not isinstance(fitted.fit, RegularizedFit):
        return np.arange(len(fitted.params) - len(fitted.fit.beta))
    size = np.abs(fitted.standardised_slopes())
    return np.argsort(-size, kind="stable")[: min(LEADING, np.count_nonzero(size))]


def summarise(fitted: FittedModel, alpha: float, estimators: bool | None) -> Any:
    """The summary of a fit: its facts, tables and notes."""
    from .sheets import Section, Sheet, section  # statsmodels is slow to import, and many programs never print

    split, table = isinstance(fitted.procedure, SplitSettings), slope_table(fitted, alpha)
    index = fitted.params[: len(table) - len(fitted.fit.beta)]
    facts = [[*left, *right] for left, right in zip(model_facts(fitted), fit_facts(fitted), strict=True)]
    slopes = table[: len(index)].rename(columns={"coef": "slope"}).assign(index=index).iloc[shown_columns(fitted)]
    if fitted.signs is not None and fitted.sample is not None:
        slopes = slopes.assign(share=fitted.shares())
    sections = [Section("Additive index regression" if fitted.is_sum else "Single-index regression", [], facts, "lrlr")]
    if fitted.is_sum:
        edges = np.cumsum([0, *fitted.widths])
        sections += [
            section(f"Term {k}: slopes, and the unit index", slopes[edges[k - 1] : edges[k]])
            for k in range(1, len(edges))
        ]
    else:
        heading = "Slopes, and the unit index" if len(slopes) == len(index) else f"The {len(slopes)} leading slopes"
        sections.append(section(heading, slopes))
    if len(table) > len(index):
        sections.append(section("Linear terms", table[len(index) :]))
    if split if estimators is None else estimators:
        weights = fitted.single("The table of weak estimators").fit.term.table.frame()
        heading = f"Heaviest of {len(weights):,} weak estimators"
        sections.append(section(heading, weights.nlargest(HEAVIEST, "weight"), labelled=False))
    no_errors = ["The paper's procedure has no standard errors: use bootstrap(), or fit()."] * split
    return Sheet(sections, notes(fitted) + no_errors)
