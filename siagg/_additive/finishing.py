"""The last smoothing of a sum, and its terms in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._adaptive import (
    AdaptiveFit,
    Curve,
    GroupLinks,
    Index,
    IndexTerm,
    LinkAggregate,
    Smoothed,
    Solution,
    Solver,
    StandardisedSample,
    Units,
    continued,
    contrasted,
    on_knots_of,
    orientation,
    smooth_links,
    summed,
    weighed_df,
    weight_table,
    with_unweighted_levels,
)
from .._core.arrays import FloatArray, IntArray, consecutive, interpolated
from .departures import freer_curve, own_weights

# A link is a line, or a parabola, if one leaves no more than this share of its variance.
NEARLY = 0.01


def _degree(link: LinkAggregate) -> int:
    """1 if a link is nearly a line, 2 if it is nearly a parabola, and otherwise 3."""
    count, values = link.cells.count, link.curve.values
    root = np.sqrt(count)[:, None]
    basis = np.linalg.qr(root * np.vander(link.cells.z, 3, increasing=True))[0]
    squares = np.r_[(root[:, 0] * values @ basis) ** 2, 0, 0]
    total = count @ values**2 - squares[0]
    return 1 + int(squares[1] < (1 - NEARLY) * total) + int(squares[1] + squares[2] < (1 - NEARLY) * total)


def _way(data: StandardisedSample, index: Index, links: Sequence[LinkAggregate]) -> int:
    """The sign under which the rows' links rise, or else the one that varies most. Signs or one column may fix it."""
    has_groups, has_shared = index.smooths[-1].contrast is not None, index.smooths[0].contrast is None
    if index.signs is not None:
        return 1
    if not index.size and not (has_groups and has_shared):
        return int(np.sign(index.coefficients[0]))
    if has_groups and has_shared:  # each row has its own group's link
        slopes = index.values(data, deriv=1)
        if abs(slopes.mean()) >= np.abs(slopes).mean() / 2:
            return int(math.copysign(1, slopes.mean()))
    link = links[int(np.argmax([index.with_smooths([own]).values(data).var() for own in index.smooths]))]
    return int(orientation(link.curve, link, index.coefficients))


def _weighed(solver: Solver, fit: Smoothed) -> tuple[Smoothed, FloatArray]:
    """Each departure times its weight, and the shared links smoothed again beside those; and the weights.

    A departure averages zero, so that shrinking it leaves its group's average effect as it was.
    """
    smooths, last = fit.model.smooths, fit.model.indices[-1]
    first = sum(own.contrast is None for own in smooths)
    weights = own_weights(list(fit.links[first:]), last.size if last.smooths[0].contrast is not None else 0)
    for k, weight in enumerate(weights, first):
        smooths[k] = smooths[k].with_curve(smooths[k].curve.scaled(0, weight))
    shared = smooth_links(solver.rows, fit.model.with_smooths(smooths), solver.settings, departures_of=fit)
    links = (replace(link, curve=own.curve) for link, own in zip(shared.links, shared.model.smooths, strict=True))
    return Smoothed(shared.model, tuple(links)), weights


@dataclass(frozen=True)
class _InUsersUnits:
    """One index of a sum, signed as it will be reported."""

    units: Units
    term: Index
    links: Sequence[LinkAggregate]
    way: int

    @property
    def _multipliers(self) -> FloatArray:
        return np.asarray(self.way * self.term.coefficients / self.units.scale[self.term.columns])

    @property
    def index(self) -> FloatArray:
        return self._multipliers / math.hypot(*self._multipliers)

    def curve(self, link: LinkAggregate) -> Curve:
        axis = float(self.units.centre[self.term.columns] @ self.index), self.way / math.hypot(*self._multipliers)
        return continued(link.curve, link.cells).scaled(0, self.units.spread).along(*axis)

    def shared_term(self) -> tuple[IndexTerm, float]:
        """The term without any departures, with a link that averages zero; and the mean that was taken from that."""
        link, has_shared = self.links[0], self.term.smooths[0].contrast is None
        mean = self.units.spread * float(np.average(link.curve.values, weights=link.cells.count)) if has_shared else 0.0
        term = IndexTerm(
            columns=self.term.columns,
            index=self.index,
            curve=self.curve(link).scaled(-mean, 1 if has_shared else 0),
            directions=self.index[None],
            table=weight_table([link], np.ones(1)),
            temperature=link.temperature,
            link_df=link.df if has_shared else 1.0,
            degree=_degree(link),
            shrunk_df=self.term.shrunk_df,
        )
        return term, mean

    def group_links(self, like: Curve, dummies: IntArray, weights: FloatArray) -> GroupLinks:
        """The groups' departures, on the knots of `like`, from the curves that each set one group against the rest."""
        others, spread, links = self.units.linear_centre[dummies], self.units.spread, self.links[-len(weights) :]
        shares, knots = np.r_[1 - others.sum(), others], self.links[0].cells.z[:: self.way]
        groups, curves = contrasted(len(shares)), [on_knots_of(self.curve(link), like) for link in links]
        gaps, roots = [], []
        for link, weight in zip(links, weights, strict=True):
            gap, root = freer_curve(link, weighed_df(link.df, weight))
            gaps.append(spread * np.interp(knots, link.cells.z, gap))
            roots.append(spread * interpolated(knots, link.cells.z, root))
        of_group = np.searchsorted(groups, np.arange(len(shares)))  # two groups have one curve between them
        return GroupLinks(
            gaps=np.array(gaps),
            wave_roots=tuple(roots),
            dummies=dummies,
            shares=shares,
            departures=tuple(summed(curves, factors) for factors in (np.eye(len(shares)) - shares)[:, groups]),
            link_dfs=np.array([link.df for link in links])[of_group],
            weights=weights[of_group],
            straight=self.term.smooths[-1].straight,
        )


def finished(solver: Solver, solution: Solution, dummies: IntArray | None) -> AdaptiveFit:
    """The estimate, with the links smoothed a last time. `dummies` are the groups', among the linear terms."""
    fit, units, weights = solver.smooth(solution.model), solver.data.units, np.empty(0)
    if dummies is not None:
        fit, weights = _weighed(solver, replace(fit, model=with_unweighted_levels(solver, fit.model)))
    model, terms, level = fit.model, [], units.level
    for index, own in zip(model.indices, consecutive(len(index.smooths) for index in model.indices), strict=True):
        signed = _InUsersUnits(units, index, fit.links[own], _way(fit.data, index, fit.links[own]))
        term, mean = signed.shared_term()
        terms.append(term)
        level += mean
    if dummies is not None:
        terms[-1] = replace(terms[-1], by=signed.group_links(terms[-1].curve, dummies, weights))

    beta, noise = model.beta * units.spread / units.linear_scale, model.noise
    if noise is not None:
        noise = noise.along(float(units.centre @ signed.index), signed.way * units.direction(signed.index)[1])
    return AdaptiveFit(
        terms=tuple(terms),
        beta=beta,
        noise=noise,
        dispersion=model.dispersion,
        identified=len(fit.shared_links) > 1 or weights.max(initial=0) > 0.99,
        settings=solver.settings,
        converged=solution.converged,
        dependence=solver.data.dependence,
        family_parameter=solver.data.family.parameter,
    ).raised(level - float(units.linear_centre @ beta))
