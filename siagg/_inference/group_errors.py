"""One group's link, or the difference between two groups', with its errors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._adaptive import AdaptiveFit, GroupLinks, IndexTerm, summed
from .._core.arrays import FloatArray, interpolated
from .uncertainty import TermErrors, Uncertainty, padded


def _weights_on_curves(by: GroupLinks, group: int, baseline: int | None) -> FloatArray:
    """The weights on the shared link and then on each departure that give one group's link, less any baseline's."""
    links = np.c_[np.ones(len(by.shares)), np.eye(len(by.shares))]
    return np.asarray(links[group] - (0 if baseline is None else links[baseline]))


def group_curve(fit: AdaptiveFit, group: int, baseline: int | None = None) -> IndexTerm:
    """The groups' term with that curve as its link. It includes what the dummies add."""
    term = fit.terms[-1]
    assert term.by is not None
    weights = _weights_on_curves(term.by, group, baseline)
    curve = summed([term.curve, *term.by.departures], weights)
    return replace(term, curve=curve.scaled(float(weights[1:] @ term.by.levels(fit.beta)), 1), by=None)


def group_curve_errors(fit: AdaptiveFit, errors: Uncertainty, group: int, baseline: int | None = None) -> Uncertainty:
    """The errors of a model whose only term is `group_curve`."""
    term, own, holds_constant = fit.terms[-1], errors.terms[-1], len(fit.terms) == 1
    assert term.by is not None and own.group_roots is not None
    weights, dummies = _weights_on_curves(term.by, group, baseline), term.by.dummies
    # The first link errs with the dummies at their means, where a further term has them at zero.
    from_centre = weights[2:] - (weights[0] * errors.linear_centre[dummies] if holds_constant else 0)
    link_root = np.tensordot(weights, [own.link_root, *own.group_roots], 1) + from_centre @ errors.linear_root[dummies]
    further = interpolated(own.knots, term.curve.knots, term.by.freer_root(weights[1:]))
    index_root, linear_root = (padded(root, further.shape[1]) for root in (own.index_root, errors.linear_root))
    # A band that is not centred moves with the other linear terms, and must not move with the dummies again.
    centre = errors.linear_centre * holds_constant
    centre[dummies] = 0
    curve = TermErrors(own.knots, np.c_[link_root, further], index_root, weights[0] * own.bias, own.centre)
    return Uncertainty((curve,), linear_root, centre)


def recentred(band: pd.DataFrame, term: IndexTerm, group: int, baseline: int | None) -> pd.DataFrame:
    """The estimate may be too smooth and the freer curve is noisy, so the band lies halfway. It holds the estimate."""
    assert term.by is not None
    gap = term.by.freer_gap(_weights_on_curves(term.by, group, baseline)[1:])
    shift = np.interp(band["z"], term.curve.knots, gap) / 2
    return band.assign(
        lower=np.minimum(band["lower"] + shift, band["link"]), upper=np.maximum(band["upper"] + shift, band["link"])
    )
