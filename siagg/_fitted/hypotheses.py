"""Tests that some of the parameters are zero."""

import math

import numpy as np

from .._core.arrays import FloatArray
from .._inference import specification
from .._inference.contrasts import joint_pvalue, joint_statistic
from .model import FittedModel


def test_of_index(fitted: FittedModel) -> specification.Outcome:
    """Links that cancel hide their index from the pooled rows, so an interaction counts too."""
    found = fitted.test(specification.no_index)
    if fitted.by is None or math.isnan(fitted.test_of_interaction()):
        return found
    pvalue = specification.by_cauchys_rule([(0.8, found.pvalue), (0.2, fitted.test_of_interaction())])
    return specification.outcome(pvalue, found.null)


def wald_or_score_test(fitted: FittedModel, matrix: FloatArray) -> tuple[float, int, float]:
    """The Wald statistic, rank and p-value of matrix @ params = 0.

    Where that leaves nothing of an index, the p-value is the score test's, and the statistic is made to match.
    """
    coefficients = fitted.reported()
    term = coefficients.spanned_term(matrix)
    if term is None:
        statistic, rank = coefficients.wald(matrix, np.zeros(len(matrix)))
        return statistic, rank, joint_pvalue(statistic, rank, coefficients.df)
    if fitted.is_sum and not fitted.tests_of_terms():
        fitted.data("A test of a term")
    pvalue = fitted.tests_of_terms()[term] if fitted.is_sum else test_of_index(fitted).pvalue
    rank = coefficients.widths[term]
    return joint_statistic(pvalue, rank, coefficients.df), rank, pvalue


def terms_of_sum(fitted: FittedModel) -> dict[str, list[int]]:
    """The parameters of each term that no term of the formula amounts to, labelled as in "index(a, b)"."""
    found, first = {}, 0
    for k, columns in enumerate([term.columns for term in fitted.fit.terms] if fitted.is_sum else ()):
        members = list(range(first, first := first + len(columns)))
        names = [name for name, own in fitted.layout.terms.items() if np.isin(own, columns).any()]
        shared = np.isin(fitted.parameter_columns, columns).sum() > len(columns)
        if shared or list(fitted.layout.terms[names[0]]) != columns.tolist():
            found[f"index({', '.join(names)})" + f"[{k + 1}]" * int(shared)] = members
    return found
