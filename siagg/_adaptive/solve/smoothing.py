"""Fits a model's links with its directions held: each is the aggregate through what the other terms leave."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import FloatArray
from ..._data.sample import product
from ..._families import GAUSSIAN
from ..link.aggregate import LINE, AdaptiveSettings, LinkAggregate, aggregate
from ..link.cells import Cells, Grid, bin_rows
from ..link.curve import Curve
from ..rows.working_form import StandardisedSample
from ..terms.index import Index, Smooth
from ..terms.model import Model
from .blocks import RowSource

# Along nearly parallel indices, two links can grow without bound and cancel at every fitted row, but not at a new one.
# So in a sum each link's variance, in working units, costs this many noise variances.
SIZE_PRIOR = 3.0
# Under this dispersion the rows lie on the link, and no steep slope is of the noise's making.
NO_NOISE = 1e-6


@dataclass(frozen=True)
class Smoothed:
    """A model, and the aggregate behind each of its curves."""

    model: Model
    links: tuple[LinkAggregate, ...]  # in the order of `model.smooths`

    @property
    def link(self) -> LinkAggregate:
        """The aggregate of a model that has only one."""
        (link,) = self.links
        return link

    @property
    def shared_links(self) -> list[LinkAggregate]:
        """The links that are no group's departure.

        The last was smoothed last, and so has the whole model's residuals.
        """
        return [link for link, own in zip(self.links, self.model.smooths, strict=True) if own.contrast is None]

    @property
    def data(self) -> StandardisedSample:
        """The rows, with the profiled effects that the links were smoothed beside."""
        return self.links[0].cells.data

    @property
    def deviance(self) -> float:
        return self.shared_links[-1].deviance

    def size_prior(self, k: int) -> float:
        """The prior precision of one link's values about their mean. Only the shared links of a sum have any."""
        if self.model.smooths[k].contrast is not None or len(self.shared_links) < 2:
            return 0.0
        if self.data.family.additive:
            return SIZE_PRIOR
        # Large counts vary little on their logarithm's scale, and then so should a link.
        cells = self.links[k].cells
        of_noise = self.model.dispersion * cells.count.sum() / cells.weight.sum()
        return SIZE_PRIOR / min(of_noise + float(np.cov(cells.eta, aweights=cells.weight, ddof=0)), 1.0)

    @property
    def price(self) -> float:
        """What the links' degrees of freedom cost, their sizes in a sum, and any rough weights, in noise variances."""
        price = sum(link.penalty * link.df for link in self.links) + sum(index.price for index in self.model.indices)
        for k, link in enumerate(self.links):
            price += self.size_prior(k) and self.size_prior(k) * link.covariance_with(link.curve.values).item()
        return price

    def risk(self, dispersion: float) -> float:
        """The penalised deviance, in noise variances."""
        return self.deviance / dispersion + self.price


def _settings_of(smooth: Smooth, index: Index, settings: AdaptiveSettings) -> AdaptiveSettings:
    """A straight link has one weak estimator, and a monotone one must rise where signs fix its index."""
    if smooth.straight:
        settings = replace(LINE, monotone=settings.monotone)
    return settings if index.signs is None else replace(settings, rising=True)


def through_cells(
    cells: Cells, model: Model, settings: AdaptiveSettings, rules: FloatArray | None = None, rotating: bool = False
) -> Smoothed:
    """A model that has one link, with the aggregate through these cells as its curve."""
    (smooth,) = model.index.smooths
    link = aggregate(cells, model.dispersion, _settings_of(smooth, model.index, settings), rules, rotating)
    curve = link.curve.steadied(cells.count) if rotating and link.dispersion > NO_NOISE else link.curve
    return Smoothed(model.with_smooths([smooth.with_curve(curve, link.df)], link.dispersion), (link,))


def departure_problem(
    data: StandardisedSample, eta: FloatArray, contrast: FloatArray, current: FloatArray | float, dispersion: float
) -> StandardisedSample:
    """A group's departure h as least squares with unit noise. The predictor `eta` has h at its `current` values.

    With working residuals r, weights w and the contrast c, h is the curve through r / c under the weights w c². That
    uses every row (Tian, Alizadeh, Gentles and Tibshirani, 2014).
    """
    at = data.working_at(slice(None), eta)
    residual, weight = at.residual, at.weighted(np.ones(len(eta)))
    if data.family.timed:  # an early event's residual is huge, so every row is given the typical exposure
        prior = np.ones(len(eta)) if data.weight is None else data.weight
        even = prior * weight.sum() / prior.sum()
        residual, weight = residual * weight / even, even
    return replace(
        data,
        y=current + residual / contrast,
        weight=weight * contrast**2 / dispersion,
        linear=data.linear[:, :0],
        offset=None,
        family=GAUSSIAN,
        fixed_dispersion=True,
        profiled=None,
        spread=None,
    )


class _Backfitting:
    """One round over several links. It keeps the predictor up to date as each is smoothed."""

    def __init__(self, rows: RowSource, model: Model, settings: AdaptiveSettings, rotating: bool) -> None:
        self.model, self.settings, self.rotating, self.workers = model, settings, rotating, rows.workers
        self.precision = None if model.noise is None else np.exp(-model.noise(model.index.index_values(rows.data)))
        self.eta = model.predictor(rows.data)
        self.data = rows.data.with_effects(self.eta, self.precision)
        if self.data.profiled is not None:
            self.eta = model.predictor(self.data)
        self.beta = model.beta

    def _aggregate(
        self, index: Index, smooth: Smooth, alone: StandardisedSample, noise: Curve | None, dispersion: float
    ) -> LinkAggregate:
        """The aggregate through the rows of a problem whose one column is the index."""
        z = alone.X[:, 0]
        grid = Grid.over(z, z.min(), z.max(), max(alone.size, len(z)))
        cells = bin_rows(alone, z, grid, smooth.curve, np.empty(0), noise, self.workers)
        settings = _settings_of(smooth, index, self.settings)
        return aggregate(cells, dispersion, settings, None, self.rotating and index.size > 0)

    def shared_link(self, index: Index, smooth: Smooth) -> tuple[Smooth, LinkAggregate]:
        """Smooth one link that all rows share, through what the other terms leave."""
        data, z = self.data, index.index_values(self.data)
        rest = self.eta - smooth.curve(z)
        # The other terms use up degrees of freedom, which the link's estimate of the noise must allow for.
        room = max(1 - (self.model.df - 2) / data.size, 0.2)
        count = room * (np.ones(len(z)) if data.count is None else data.count)
        alone = replace(data, X=z[:, None], linear=data.linear[:, :0], offset=rest, count=count, profiled=None)
        link = self._aggregate(index, smooth, alone, self.model.noise, self.model.dispersion)
        self.eta = rest + link.curve(z)
        return smooth.with_curve(link.curve, link.df), replace(link, cells=replace(link.cells, data=data))

    def departure(self, index: Index, smooth: Smooth) -> tuple[Smooth, LinkAggregate]:
        """Smooth one group's departure, which averages zero over the rows.

        Its level goes to the groups' dummies.
        """
        assert smooth.contrast is not None
        data = replace(self.data, weight=product(self.precision, self.data.weight))
        z, contrast = index.index_values(data), data.linear @ smooth.contrast
        before = smooth.curve(z)
        alone = departure_problem(data, self.eta, contrast, before, self.model.dispersion)
        link = self._aggregate(index, smooth, replace(alone, X=z[:, None]), None, 1.0)

        longest = data.family.link.longest_move(self.eta).min() / np.abs(contrast).max() / 2
        current = link.cells.current
        values = current + np.clip(link.curve.values - current, -longest, longest)
        curve = Curve.through(link.cells.z, values, link.curve.tails)
        after = curve(z)
        level = float(np.average(after, weights=data.design.weight))
        self.beta = self.beta + level * smooth.contrast
        self.eta = self.eta + contrast * (after - before)
        return smooth.with_curve(curve.scaled(-level, 1), link.df), link


def smooth_links(
    rows: RowSource,
    model: Model,
    settings: AdaptiveSettings,
    rules: FloatArray | None = None,
    rotating: bool = False,
    departures_of: Smoothed | None = None,
) -> Smoothed:
    """The model with each link smoothed once. While its directions are `rotating`, a wiggle costs more.

    One link may be given the `rules` of its weak estimators. Groups' departures are left as they are if
    `departures_of` has their aggregates.
    """
    if model.has_one_link:
        return through_cells(rows.cells(model), model, settings, rules, rotating)
    backfitting = _Backfitting(rows, model, settings, rotating)
    pairs = [(index, smooth) for index in model.indices for smooth in index.smooths]
    shared = [k for k, (_, smooth) in enumerate(pairs) if smooth.contrast is None]
    departing = [k for k in range(len(pairs)) if k not in shared]
    found = {}
    # The departures go first, by their groups' sizes and not by their labels.
    for k in sorted(departing, key=lambda k: -np.var(pairs[k][1].multiplier(rows.data, slice(None)))):
        found[k] = backfitting.departure(*pairs[k]) if departures_of is None else (pairs[k][1], departures_of.links[k])
    for k in shared:
        found[k] = backfitting.shared_link(*pairs[k])
    smooths, links = zip(*(found[k] for k in range(len(pairs))), strict=True)
    smoothed = model.with_smooths(smooths, links[shared[-1]].dispersion)
    return Smoothed(replace(smoothed, linear=replace(model.linear, beta=backfitting.beta)), links)
