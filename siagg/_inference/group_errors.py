"""The errors of links that differ between groups. As for a sum's further terms, their derivatives are linear terms."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from .._adaptive import AdaptiveFit, summed
from .._additive import AdditiveFit, GroupLinks, contrasted, link_splines, weighed_df
from .._core.arrays import FloatArray, interpolated
from .slopes import Steepness, knot_shares, typical_slope, widest_gaps
from .sums import Linearised
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class LinearisedGroups:
    """The columns that turn the groups' index, and then those that change each group's departure."""

    by: GroupLinks
    term: Linearised  # the one whose index they share
    splines: list[BSpline]  # for each group that is contrasted with the rest
    means: list[FloatArray]  # of those over the rows
    alone: bool  # whether it is the model's only term

    @classmethod
    def of(cls, fit: AdditiveFit, X: FloatArray) -> "LinearisedGroups":
        assert fit.by is not None
        by, owner, columns, z = fit.by, fit.terms[-1], fit.columns[-1], fit.group_index(X)
        # They need no excess of terms, since a departure's bias is estimated.
        dfs = [weighed_df(by.link_dfs[g], by.weights[g]) for g in contrasted(len(by.shares))]
        splines = [link_splines(owner.curve.knots, df) for df in dfs]
        return cls(
            by, Linearised.of(owner, columns, X), splines, [own(z).mean(axis=0) for own in splines], not fit.others
        )

    @property
    def turning(self) -> int:
        return int(self.term.turns.shape[1])

    @property
    def width(self) -> int:
        return self.turning + sum(map(len, self.means))

    def derivatives(self, X: FloatArray, linear: FloatArray) -> FloatArray:
        by, term, X = self.by, self.term, X[:, self.term.columns]
        z, members = X @ term.fit.index, by.members(linear)
        slope = term.fit.curve(z, 1) + by.at(z, linear, 1)
        contrasts = (members - by.shares).T[contrasted(len(by.shares))]
        changes = [
            c[:, None] * (own(z) - mean) for c, own, mean in zip(contrasts, self.splines, self.means, strict=True)
        ]
        return np.hstack([slope[:, None] * (X - term.centre) @ term.turns, *changes])

    def _group_roots(self, root: FloatArray, knots: FloatArray) -> FloatArray:
        shares, own_roots = self.by.shares, np.split(root, np.cumsum([len(mean) for mean in self.means])[:-1])
        curves = [(own(knots) - mean) @ r for own, mean, r in zip(self.splines, self.means, own_roots, strict=True)]
        return np.tensordot((np.eye(len(shares)) - shares)[:, contrasted(len(shares))], curves, 1)

    def split(self, whole: Uncertainty) -> tuple[Uncertainty, Uncertainty]:
        """The errors without these last columns; and those of the groups' term."""
        own = slice(len(whole.centre) - self.width, None)
        root, rest = whole.turn_root[own], slice(own.start)
        # The columns were centred, which is a change of the first link's level.
        link_root = whole.link_root - whole.centre[own] @ root
        others = replace(whole, link_root=link_root, turn_root=whole.turn_root[rest], centre=whole.centre[rest])
        turn_root, centre = self.term.turns @ root[: self.turning], self.term.centre
        if self.alone:  # its index values were the one column of the first term
            found = replace(
                others, turn_root=np.r_[turn_root, others.turn_root[1:]], centre=np.r_[centre, others.centre[1:]]
            )
        else:
            knots = self.term.fit.curve.knots
            link_root = np.zeros((len(knots), root.shape[1]))
            found = replace(whole, knots=knots, link_root=link_root, turn_root=turn_root, bias=0 * knots, centre=centre)
        return others, replace(found, group_roots=self._group_roots(root[self.turning :], found.knots))


def along_index(fit: AdaptiveFit) -> AdaptiveFit:
    """The fit as its errors see it. If the groups share its index, their columns turn that, and it has one column."""
    return replace(fit, index=np.ones(1)) if isinstance(fit, AdditiveFit) and fit.by and not fit.others else fit


def _scale_of_slopes(fit: AdditiveFit) -> float:
    """Along a further index the slopes are those of a difference of two groups, like an interaction's."""
    assert fit.by is not None
    if not fit.others:
        return 1.0
    first, last = fit.by.departures[0], fit.by.departures[-1]
    falls = len(fit.columns[-1]) == 1 and np.cov(first.knots, last.values - first.values)[0, 1] < 0
    # From the mean square about the groups' mean to that between two rows of different groups.
    return (-1 if falls else 1) * math.sqrt(2 / (1 - fit.by.shares @ fit.by.shares))


def _step(fit: AdditiveFit, z: FloatArray) -> float:
    """Slopes are taken over a few cells, or across the gaps between clumps."""
    knots = fit.terms[-1].curve.knots
    return max(2 * float(np.median(np.diff(knots))), widest_gaps(knots, z))


def group_slope(fit: AdditiveFit, X: FloatArray, linear: FloatArray, counts: FloatArray) -> float:
    """The root mean square, over the rows, of the slope of each one's own link."""
    assert fit.by is not None
    z = fit.group_index(X)
    slopes = fit.by.slopes_over(fit.terms[-1].curve, z, linear, _step(fit, z))
    return _scale_of_slopes(fit) * typical_slope(float(np.average(slopes**2, weights=counts)), 2)


def group_steepness(
    fit: AdditiveFit, errors: Uncertainty, X: FloatArray, linear: FloatArray, counts: FloatArray
) -> Steepness:
    """With its derivatives in the shared link, and then in each group's departure."""
    assert fit.by is not None
    z, shared = fit.group_index(X), fit.terms[-1].curve
    step = _step(fit, z)
    slopes = fit.by.slopes_over(shared, z, linear, step)
    low, high = (np.clip(z + side * step, *shared.knots[[0, -1]]) for side in (-1, 1))
    pull = np.divide(counts * slopes, high - low, out=np.zeros(len(z)), where=high > low)
    pull /= max(counts @ slopes**2, 1e-200)
    by_link = [
        knot_shares(errors.knots, high, own * pull) - knot_shares(errors.knots, low, own * pull)
        for own in (1, *fit.by.members(linear).T)
    ]
    return Steepness(group_slope(fit, X, linear, counts), np.concatenate(by_link), np.zeros(len(fit.columns[-1])))


def _weights_on_links(by: GroupLinks, group: int, baseline: int | None) -> FloatArray:
    """On the shared link and then on each departure, for one group's link or for its difference from a baseline's."""
    links = np.c_[np.ones(len(by.shares)), np.eye(len(by.shares))]
    return np.asarray(links[group] - (0 if baseline is None else links[baseline]))


def group_curve(fit: AdditiveFit, group: int, baseline: int | None = None) -> AdaptiveFit:
    """The groups' term with that curve as its link. It includes what the dummies add."""
    assert fit.by is not None
    weights, term = _weights_on_links(fit.by, group, baseline), fit.terms[-1]
    curve = summed([term.curve, *fit.by.departures], weights)
    return replace(term, curve=curve.scaled(float(weights[1:] @ fit.by.levels(fit.beta)), 1))


def group_curve_errors(
    fit: AdditiveFit, first: Uncertainty, last: Uncertainty, group: int, baseline: int | None = None
) -> Uncertainty:
    """From the errors of the first term, which has the dummies, and of the groups' own."""
    assert fit.by is not None
    weights, dummies = _weights_on_links(fit.by, group, baseline), len(fit.index) + fit.by.dummies
    roots = [last.link_root, *(last.of_group(g, 0).link_root for g in range(len(fit.by.shares)))]
    # The model's one link errs with the dummies at their means, where a further term has them at zero.
    from_centre = weights[2:] - (0 if fit.others else weights[0] * first.centre[dummies])
    link_root = np.tensordot(weights, roots, 1) + from_centre @ first.turn_root[dummies]
    further = interpolated(last.knots, fit.terms[-1].curve.knots, fit.by.freer_root(weights[1:]))
    centre = last.centre.copy()  # for a band that is not centred, which must not move the dummies again
    if not fit.others:
        centre[dummies] = 0
    wider = replace(last, group_roots=None).with_idle_normals(further.shape[1])
    return replace(wider, link_root=np.c_[link_root, further], bias=weights[0] * last.bias, centre=centre)


def recentred(band: pd.DataFrame, fit: AdditiveFit, group: int, baseline: int | None) -> pd.DataFrame:
    """The estimate may be too smooth and the freer curve is noisy, so the band lies halfway. It holds the estimate."""
    assert fit.by is not None
    gap = fit.by.freer_gap(_weights_on_links(fit.by, group, baseline)[1:])
    shift = np.interp(band["z"], fit.terms[-1].curve.knots, gap) / 2
    return band.assign(
        lower=np.minimum(band["lower"] + shift, band["link"]), upper=np.maximum(band["upper"] + shift, band["link"])
    )
