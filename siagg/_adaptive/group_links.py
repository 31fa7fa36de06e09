"""A term whose link differs between groups. A row's group is read from its dummies among the linear terms."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import FloatArray, IntArray
from .link.curve import Curve, summed
from .rows.working_form import Units


def contrasted(groups: int) -> range:
    """The groups that are each set against the rest. Of two, the second says all there is to say."""
    return range(int(groups == 2), groups)


def contrasts_of(units: Units, dummies: IntArray) -> FloatArray:
    """A row for each group that is contrasted: the `Smooth.contrast` of the standardised linear columns."""
    found = np.zeros((len(dummies) + 1, len(units.linear_scale)))
    found[np.arange(1, len(found)), dummies] = units.linear_scale[dummies]
    found[0] = -found.sum(axis=0)
    return found[contrasted(len(found))]


def weighed_df(df: float, weight: float) -> float:
    """The degrees of freedom that the errors allow a departure, which are at least a line's."""
    return 2 + weight * (df - 2)


def on_knots_of(curve: Curve, like: Curve) -> Curve:
    """The curve on the knots of `like`, so that the two can be summed."""
    tails = curve.tails.copy()
    tails[:, 2] = like.tails[:, 2]
    inside = np.clip(like.knots, *curve.knots[[0, -1]])
    return replace(Curve.through(like.knots, curve(inside)).without_overshoot(), tails=tails)


@dataclass(frozen=True)
class GroupLinks:
    """How far each group's link departs from the shared one, along the last index of a sum.

    At every index value the departures average zero over the groups. Each averages zero over the rows too, so a
    dummy's coefficient is its group's mean difference from the baseline.
    """

    dummies: IntArray  # their places among the linear terms, for every group but the baseline
    shares: FloatArray  # each group's, of the rows
    departures: tuple[Curve, ...]
    gaps: FloatArray  # for each group that is contrasted: how far a freer curve lies from its own, at the knots
    wave_roots: tuple[FloatArray, ...]  # and the further errors of that curve, a column each
    link_dfs: FloatArray  # of each group's own curve
    weights: FloatArray  # that it got
    straight: bool  # whether the departures were held to lines

    @property
    def df(self) -> float:
        return float(sum(self.weights[g] * (self.link_dfs[g] - 1) for g in contrasted(len(self.shares))))

    def members(self, linear: FloatArray) -> FloatArray:
        """A column for each group, which is 1 at its rows."""
        dummies = linear[:, self.dummies]
        return np.asarray(np.c_[1 - dummies.sum(axis=1), dummies])

    def at(self, z: FloatArray, linear: FloatArray, deriv: int = 0) -> FloatArray:
        """Each row's departure."""
        return np.asarray(
            sum(own * curve(z, deriv) for own, curve in zip(self.members(linear).T, self.departures, strict=True))
        )

    def _on_contrasts(self, factors: FloatArray) -> FloatArray:
        """A weighted sum of the departures, as one of the curves that set a group against the rest."""
        return np.asarray(factors - factors.sum() * self.shares)[contrasted(len(self.shares))]

    def freer_gap(self, factors: FloatArray) -> FloatArray:
        """How far the freer curves lie from this weighted sum of the departures, at the knots."""
        return np.asarray(self._on_contrasts(factors) @ self.gaps)

    def freer_root(self, factors: FloatArray) -> FloatArray:
        """The root of the freer curves' errors beyond those of this weighted sum of the departures, at the knots."""
        return np.hstack([own * root for own, root in zip(self._on_contrasts(factors), self.wave_roots, strict=True)])

    def bias(self, group: int) -> FloatArray:
        """What one departure may have missed: what the freer curves show, or else a bend too faint for them."""
        own = np.eye(len(self.shares))[group]
        return np.asarray(np.maximum(np.abs(self.freer_gap(own)), np.linalg.norm(self.freer_root(own), axis=1)))

    def levels(self, beta: FloatArray) -> FloatArray:
        """What the dummies add in each group."""
        return np.asarray(np.r_[0.0, beta[self.dummies]])

    def by_group(self, of_contrasts: list[FloatArray]) -> FloatArray:
        """Arrays for the curves that each set one group against the rest, as one for each group's departure."""
        groups = len(self.shares)
        return np.tensordot((np.eye(groups) - self.shares)[:, contrasted(groups)], of_contrasts, 1)

    def contrasts(self) -> list[tuple[Curve, float]]:
        """The curves that each set one group against the rest, with the degrees of freedom that the errors allow."""
        groups = contrasted(len(self.shares))
        curves = self.departures if len(groups) > 1 else [summed(list(self.departures), np.array([-1.0, 1.0]))]
        return [(own, weighed_df(self.link_dfs[g], self.weights[g])) for own, g in zip(curves, groups, strict=True)]
