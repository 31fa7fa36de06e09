"""What a worker computes from one partition. Every result is a dict of sums, which add up over the partitions."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import Grid, Optimum, StandardisedSample, WorkingModel, project, slot_sums, with_linear_steps
from .._core.arrays import FloatArray, IntArray
from .._core.errors import DataError, option
from .._data.sample import Sample
from .._inference.covariance import LEVERAGE_POWERS, shortfall, slack
from .._kernels import passes
from .._kernels.levels import add_by_level
from .._kernels.parallel import Workers
from .partitions import Blocks
from .reading import Reader

Sums = dict[str, Any]


def add(first: Sums, second: Sums) -> Sums:
    joins: dict[str, Any] = {"low": min, "high": max, "clusters": lambda a, b: a.add(b, fill_value=0)}
    return {
        name: joins[name](value, second[name]) if name in joins else value + second[name]
        for name, value in first.items()
    }


@dataclass(frozen=True)
class Goodness:
    """The sums over rows that the goodness of fit and the link's steepness are made of."""

    nobs: float
    weight: float
    squares: float  # of the residuals
    pearson: float
    deviance: float
    response: float  # about the subsample's mean
    response_squares: float
    llf: float
    shares: float
    slope_squares: float  # of the link, weighted by the shares

    def __add__(self, other: "Goodness") -> "Goodness":
        return Goodness(*(own + theirs for own, theirs in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Partition:
    sample: Sample
    data: StandardisedSample
    z: FloatArray
    slot: IntArray
    position: Any  # of its rows among the partition's
    sums: Sums


@dataclass(frozen=True)
class Pass:
    """The cell sums and Gauss-Newton terms of one model."""

    reader: Reader
    form: StandardisedSample  # the subsample's working form, without its rows
    wild: tuple[FloatArray, FloatArray]  # each column's median, and how far from it a value is wild
    scales: tuple[float, float]  # that the subsample's weights and counts were multiplied by
    size: float
    model: WorkingModel
    grid: Grid

    def _working_form(self, sample: Sample) -> StandardisedSample:
        form, units, y, offset = self.form, self.form.units, sample.y, sample.regressors.offset
        if form.family.additive and offset is not None:
            y, offset = y - offset, None
        weight, count = (
            values if factor == 1 else factor * (np.ones(len(y)) if values is None else values)
            for values, factor in zip((sample.weight, sample.frequency), self.scales, strict=True)
        )
        return replace(
            form,
            X=sample.X,
            linear=(sample.regressors.linear - units.linear_centre) / units.linear_scale,
            y=form.family.in_working_units(y, *units.response, self.size).y,
            offset=None if offset is None else offset / units.spread,
            weight=weight,
            count=count,
        )

    def binned(self, blocks: Blocks) -> Partition | None:
        sample, complete = self.reader.read(blocks)
        (median, limit), position = self.wild, np.flatnonzero(complete)
        wild = np.zeros(len(sample.y), dtype=bool)
        for rows in replace(self.form, y=sample.y).blocks:
            scaled = np.empty(sample.X[rows].shape)
            if passes.standardise(sample.X[rows], median, limit, scaled).max() > 1:
                wild[rows] = (np.abs(scaled) > 1).any(axis=1)
        used = ~wild if sample.weight is None else ~wild & (sample.weight > 0)
        if not used.all():
            sample, position = sample.take(used), position[used]
        if not len(position):
            return None
        data, workers = self._working_form(sample), Workers(1)
        z, low, high = project(data, self.model.direction, workers)
        cells, deviance, slot = slot_sums(data, self.model, z, self.grid, workers)
        sums = {"cells": cells, "deviance": deviance, "low": low, "high": high}
        return Partition(
            sample, data, z, slot, position, sums | {"complete": int(complete.sum()), "wild": int(wild.sum())}
        )

    @property
    def unweighted(self) -> "Pass | None":
        """The pass that the linear terms follow, where this one has weights for unequal noise."""
        if self.model.noise is None or not len(self.model.beta):
            return None
        return replace(self, model=replace(self.model, noise=None))

    def jacobian(self, part: Partition, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        data, model, z = part.data, self.model, part.z[rows]
        at = data.working(rows, model.curve(z), model.beta)
        root = np.sqrt(at.weighted(np.ones(len(z)) if model.noise is None else np.exp(-model.noise(z))))
        terms = (model.curve(z, 1), data.linear[rows], at.residual, root, part.slot[rows], self.grid.size + 2)
        return *passes.jacobian(data.X[rows], data.units.centre, data.units.scale, *terms), root

    def _products(self, part: Partition) -> tuple[FloatArray, FloatArray]:
        def of_block(rows: slice) -> tuple[FloatArray, FloatArray]:
            terms, by_slot, _ = self.jacobian(part, rows)
            return terms.T @ terms, by_slot

        with Workers(1) as workers:
            gram, by_slot = workers.sum(of_block, part.data.blocks)
        return gram, by_slot

    def __call__(self, blocks: Blocks) -> Sums | None:
        if (part := self.binned(blocks)) is None:
            return None
        sums = dict(zip(("gram", "by_slot"), self._products(part), strict=True))
        if self.unweighted is not None:
            sums |= dict(zip(("plain_gram", "plain_by_slot"), self.unweighted._products(part), strict=True))
        return part.sums | sums


@dataclass(frozen=True)
class Linearisation:
    """What takes the rows of a pass's Jacobian to the steps that they ask for."""

    at: Pass
    basis: FloatArray
    drift: FloatArray  # by slot
    bread: FloatArray

    @classmethod
    def of(cls, at: Pass, problem: Optimum) -> "Linearisation":
        newton, link = problem.newton, problem.fit
        bread = np.linalg.inv(newton.information + 1e-9 * link.dispersion * np.eye(len(newton.score)))
        return cls(at, newton.basis, newton.drift[link.cells.slot_cell], bread)

    def rows(self, part: Partition, rows: slice) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The root-weighted regressors and residuals, and the root weights."""
        terms, _, root = self.at.jacobian(part, rows)
        regressors = terms[:, :-1] @ self.basis
        regressors -= root[:, None] * self.drift.take(part.slot[rows], axis=0)
        return regressors, terms[:, -1], root


@dataclass(frozen=True)
class LastPass:
    """The sums behind the errors and the goodness of fit, at the estimate."""

    weighted: Linearisation
    unweighted: Linearisation | None  # for the linear terms
    shapes: FloatArray | None  # by slot: the few combinations of cells that a cluster's sums are kept for
    dispersion: float  # for the likelihood
    kind: str  # of covariance

    @property
    def at(self) -> Pass:
        return self.weighted.at

    def _on_step(self, part: Partition, rows: slice, regressors: FloatArray, root: FloatArray) -> FloatArray:
        """How far a unit of each row's root-weighted residual moves the step."""
        on_step = regressors @ self.weighted.bread
        if self.unweighted is None:
            return on_step
        (plain, _, plain_root), linear = self.unweighted.rows(part, rows), slice(-len(self.at.model.beta), None)
        on_linear = plain @ self.unweighted.bread[:, linear] * (plain_root / root)[:, None]
        return with_linear_steps(on_step, on_linear, linear, self.weighted.bread)

    def _goodness(self, part: Partition, rows: slice) -> Goodness:
        sample, units, model = part.sample.take(rows), part.data.units, self.at.model
        family, z, y = sample.family, part.z[rows], sample.y
        eta = units.level + units.spread * part.data.predictor(rows, model.curve(z), model.beta)
        mean = family.link.mean(
            eta + sample.regressors.offset if family.additive and sample.regressors.offset is not None else eta
        )
        weight, shares = np.ones(len(y)) if sample.weight is None else sample.weight, sample.shares
        squares, centred = (y - mean) ** 2, y - units.response[0]
        llf = family.log_likelihood_at(
            y, mean, shares, np.ones(len(y)) if sample.trials is None else sample.trials, self.dispersion
        )
        return Goodness(
            nobs=float(sample.counts.sum()),
            weight=float(weight.sum()),
            squares=float(weight @ squares),
            pearson=float(weight @ (squares / family.variance(mean))),
            deviance=float(weight @ (family.deviance(y, mean) - family.least_deviance(y))),
            response=float(weight @ centred),
            response_squares=float(weight @ centred**2),
            llf=float(llf),
            shares=float(sample.observations.sum()),
            slope_squares=float(sample.observations @ model.curve(z, 1) ** 2),
        )

    def __call__(self, blocks: Blocks) -> Sums | None:
        if (part := self.at.binned(blocks)) is None:
            return None
        labels, clustered = self.at.reader.clusters(blocks), []

        def of_block(rows: slice) -> tuple[FloatArray, FloatArray, FloatArray, Goodness]:
            (regressors, residual, root), slot = self.weighted.rows(part, rows), part.slot[rows]
            repeats = 1.0 if part.sample.frequency is None else part.sample.frequency[rows]
            on_step = self._on_step(part, rows, regressors, root)
            leverage = np.einsum("ij,ij->i", on_step, regressors) / repeats
            lacking = shortfall(leverage, on_step, residual, self.at.model.dispersion)
            if self.shapes is not None:
                on_shapes = self.shapes.take(slot, axis=0) * root[:, None]
                scores = regressors[:, :0] if self.unweighted is None else regressors
                sums = np.c_[on_shapes, on_step, scores, residual] * residual[:, None]
                clustered.append(_by_cluster(labels[part.position[rows]], sums))
            error = residual / np.sqrt(repeats) / slack(leverage) ** LEVERAGE_POWERS.get(self.kind, (0, 0))[0]
            on_step *= error[:, None]
            pulls = np.bincount(slot, (root * error) ** 2, len(self.weighted.drift))
            return on_step.T @ on_step, lacking, pulls, self._goodness(part, rows)

        with Workers(1) as workers:
            totals = workers.sum(of_block, part.data.blocks)
        sums = dict(zip(("step", "shortfall", "pulls", "goodness"), totals, strict=True))
        return sums | ({"clusters": pd.concat(clustered).groupby(level=0).sum()} if clustered else {})


def _by_cluster(labels: Any, values: FloatArray) -> pd.DataFrame:
    codes, known = pd.factorize(labels)
    if codes.min() < 0:
        raise DataError(f"{option('groups')} has missing values. Every row needs a cluster.")
    sums = np.zeros((len(known), values.shape[1]))
    add_by_level(values, np.ones(len(codes)), codes.astype(np.intc)[:, None], sums)
    return pd.DataFrame(sums, known)


def with_cluster_products(information: FloatArray, shapes: int, sums: Sums) -> Sums:
    """So that the clusters' own sums need not leave the worker. Each is inflated for its leverage, as in memory.

    A cluster's sums are on so many `shapes`, then on the step, then its scores unless the step implies them, and last
    its squared residuals.
    """
    if "clusters" not in sums:
        return sums
    sums = dict(sums)
    table = sums.pop("clusters").to_numpy()
    influences, scores, squares = np.hsplit(table, [shapes + len(information), -1])
    on_step = influences[:, shapes:]
    followed = ((scores if scores.size else on_step @ information) * on_step).sum(axis=1, keepdims=True)
    influences = influences / slack(followed / squares.clip(1e-300))
    return sums | {"cluster_count": len(table), "cluster_products": influences.T @ influences}
