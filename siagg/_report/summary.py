"""What `summary()` says. R prints the same facts and notes."""

from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit
from .._core.arrays import IntArray
from .._fitted.model import FittedModel
from .._fitted.shares import shares
from .._paper.split import SplitSettings
from .._regularized import RegularizedFit, RegularizedSettings
from .advice import advice

HEAVIEST, LEADING = 5, 10
SHOWN_SMOOTHNESS = 3
SLOPES = "The slopes are those of a line that varies as much as the link does."
SHAPES = {
    "rises": "The link rises overall, and nowhere clearly falls.",
    "falls": "The link falls overall, and nowhere clearly rises.",
    "turns": "The link turns within the data, so an effect can have either sign: look at the link and the effects.",
}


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
    if strata := fitted.covariance.strata:
        covariance = f"{clusters:,} units, {strata:,} {'strata' if strata > 1 else 'stratum'}"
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
    if fitted.covariance.strata:
        found.append(f"The errors are the survey design's, on {fitted.df_inference:,.0f} degrees of freedom.")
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
    heaviest = by_smoothness.nlargest(SHOWN_SMOOTHNESS)
    weights = ", ".join(f"{s:.3g}: {w:.2f}" for s, w in heaviest.items() if w >= 0.005 or s == heaviest.index[0])
    return [
        SHAPES[term.shape()],
        f"Smoothness {heaviest.index[0]:.3g} (weights {weights}), temperature {term.fit.term.temperature:.3g}.",
    ]


def _term_notes(fitted: FittedModel) -> list[str]:
    tests, found = [f" (p = {pvalue:.2g} for its absence)" for pvalue in fitted.tests_of_terms()], []
    for k, term in enumerate(fitted.shared_terms()):
        mean = " Its slope is that of a line through its link." * (len(term.fit.term.index) == 1 and bool(tests))
        shape, smoothness = _link_notes(term)
        found += [f"Term {k + 1}{tests[k] if tests else ''}. {shape}{mean}", smoothness]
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
    """The summary's note on a sum's evidence."""
    if fit.evidence is None or not len(fit.evidence):
        return []
    listed = ", ".join(f"{k + 2}: {value:.1f}" for k, value in enumerate(fit.evidence))
    return [f"Evidence for each further term, which counts above 0: {listed}."]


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
    if fitted.augmentation is not None:
        found.append("The predictions and the goodness of fit include the departures, and the slopes do not.")
    return found


def slope_table(fitted: FittedModel, alpha: float) -> pd.DataFrame:
    """The slopes and then the linear coefficients, with their tests if the procedure has any."""
    if not fitted.has_errors:
        return pd.DataFrame({"coef": fitted.params * fitted.slope_factors()}, list(fitted.layout.names))
    return fitted.coefficients().as_slopes().table(alpha) + 0.0  # a slope at its bound is 0, and not -0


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
        slopes = slopes.assign(share=shares(fitted))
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
    return Sheet(sections, notes(fitted) + no_errors, advice(fitted))
