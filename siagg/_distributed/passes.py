"""What a worker computes from one partition. Every result is a dict of sums, which add up over the partitions."""

import functools
import operator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._adaptive import (
    Curve,
    Design,
    Grid,
    Model,
    StandardisedSample,
    beyond_limits,
    outlier_limits,
    project,
    slot_sums,
    weighted_jacobian,
)
from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import DataError, option
from .._data.sample import Sample
from .._inference.covariance import cluster_inflation, cluster_squares, robust_sums
from .._inference.row_influence import InfluenceFunction, RowInfluence
from .._kernels.levels import add_by_level
from .._kernels.parallel import Workers
from .partitions import Blocks
from .reading import Reader

Sums = dict[str, Any]


def add(first: Sums, second: Sums) -> Sums:
    joins: dict[str, Any] = {"low": min, "high": max, "clusters": lambda a, b: a.add(b, fill_value=0)}
    in_both = (name for name in first if name in second)
    return first | second | {name: joins.get(name, operator.add)(first[name], second[name]) for name in in_both}


@dataclass(frozen=True)
class Goodness:
    """The sums over rows that the goodness of fit is made of."""

    nobs: float
    weight: float
    squares: float  # of the residuals
    pearson: float
    deviance: float
    response: float  # about the subsample's mean
    response_squares: float
    llf: float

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
class WorkingForm:
    """Puts any of the rows in the subsample's working units."""

    reader: Reader
    form: StandardisedSample  # the subsample's working form, without its rows
    limits: tuple[FloatArray, FloatArray]  # each column's median, and how far from it a value is outlying
    scales: tuple[float, float]  # that the subsample's weights and counts were multiplied by
    copies: bool  # whether frequencies add weight but no evidence, so that each row counts once
    size: float

    @classmethod
    def of(cls, data: StandardisedSample, raw: Sample, reader: Reader, rows: int, copies: bool) -> "WorkingForm":
        """From the subsample in working form and as it was read. The table has so many rows."""
        weight = len(data.y) if data.weight is None else data.weight.sum()
        scales = (
            float(weight / (len(raw.y) if raw.weight is None else raw.weight.sum())),
            float(data.size / (len(raw.y) if copies else raw.counts.sum())),
        )
        form = replace(data.take(np.arange(0)), design=Design(None, None, None, False, None), design_effect=None)
        limits = outlier_limits(raw.X, np.arange(raw.X.shape[1]))
        return WorkingForm(reader, form, limits, scales, copies, rows * raw.counts.sum() / len(raw.y))

    def outlying(self, sample: Sample) -> BoolArray:
        return beyond_limits(sample.X, *self.limits, Workers(1))[0]

    def of_rows(self, sample: Sample) -> StandardisedSample:
        form, units, y, offset = self.form, self.form.units, sample.y, sample.regressors.offset
        if form.family.additive and offset is not None:
            y, offset = y - offset, None
        weight, count = (
            values if factor == 1 else factor * (np.ones(len(y)) if values is None else values)
            for values, factor in zip(
                (sample.weight, None if self.copies else sample.frequency), self.scales, strict=True
            )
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


@dataclass(frozen=True)
class Pass(WorkingForm):
    """The solver's two sums at one model."""

    model: Model
    grid: Grid

    def binned(self, blocks: Blocks) -> Partition | None:
        """A partition's rows in working form, with their sums in each slot; None if none has a weight."""
        sample, complete = self.reader.read(blocks)
        workers, position = Workers(1), np.flatnonzero(complete)
        outlying = self.outlying(sample)
        used = ~outlying if sample.weight is None else ~outlying & (sample.weight > 0)
        if not used.all():
            sample, position = sample.take(used), position[used]
        if not len(position):
            return None
        data, model = self.of_rows(sample), self.model
        z, low, high = project(data, model.index.multipliers(data.units), workers)
        cells, deviance, slot = slot_sums(data, model.curve, model.beta, z, self.grid, workers)
        counts = {"complete": int(complete.sum()), "outlying": int(outlying.sum())}
        sums = {"cells": cells, "deviance": deviance, "low": low, "high": high} | counts
        return Partition(sample, data, z, slot, position, sums)

    def _jacobian_sums(self, part: Partition, noise: Curve | None) -> tuple[FloatArray, FloatArray]:
        """The cross products of a partition's weighted Jacobian, and its sums in each slot."""

        def of_block(rows: slice) -> tuple[FloatArray, FloatArray]:
            z = part.z[rows]
            root = np.ones(len(z)) if noise is None else np.exp(-noise(z) / 2)
            terms, by_slot, _ = weighted_jacobian(
                part.data, self.model, rows, z, part.slot[rows], self.grid.size + 2, root
            )
            return terms.T @ terms, by_slot

        with Workers(1) as workers:
            gram, by_slot = workers.sum(of_block, part.data.blocks)
        return gram, by_slot

    def __call__(self, blocks: Blocks) -> Sums | None:
        if (part := self.binned(blocks)) is None:
            return None
        sums = dict(zip(("gram", "by_slot"), self._jacobian_sums(part, self.model.noise), strict=True))
        if self.model.noise is not None and len(self.model.beta):  # the linear terms' errors need these too
            sums |= dict(zip(("plain_gram", "plain_by_slot"), self._jacobian_sums(part, None), strict=True))
        return part.sums | sums


@dataclass(frozen=True)
class LastPass:
    """The sums behind the errors, the goodness of fit and the slopes' scale, at the estimate."""

    at: Pass
    influence: InfluenceFunction
    shapes: FloatArray | None  # under clusters: the few combinations of cells that a cluster's sums are kept for
    dispersion: float  # for the likelihood
    kind: str  # of covariance

    def _goodness(self, part: Partition, rows: slice) -> Goodness:
        """These rows' part of the sums behind the goodness of fit."""
        sample, units, model = part.sample.take(rows), part.data.units, self.at.model
        family, y = sample.family, sample.y
        eta = units.level + units.spread * part.data.predictor(rows, model.curve(part.z[rows]), model.beta)
        if family.additive and sample.regressors.offset is not None:  # the working form took it from the response
            eta += sample.regressors.offset
        mean, weight = family.link.mean(eta), np.ones(len(y)) if sample.weight is None else sample.weight
        squares, centred = (y - mean) ** 2, y - units.response[0]
        trials = np.ones(len(y)) if sample.trials is None else sample.trials
        return Goodness(
            nobs=float(sample.counts.sum()),
            weight=float(weight.sum()),
            squares=float(weight @ squares),
            pearson=float(weight @ (squares / family.variance(mean))),
            deviance=float(weight @ (family.deviance(y, mean) - family.least_deviance(y))),
            response=float(weight @ centred),
            response_squares=float(weight @ centred**2),
            llf=float(family.log_likelihood_at(y, mean, sample.shares, trials, self.dispersion)),
        )

    def _cluster_columns(self, row: RowInfluence) -> FloatArray:
        """What a cluster's rows add up: their pulls on the shapes and on the step, and what its leverage needs."""
        assert self.shapes is not None
        weight = self.influence.equations.cells[0].weight
        on_shapes = self.shapes.take(row.cell, axis=0) * (row.on_cell * weight.take(row.cell) * row.residual)[:, None]
        weighted = row.pull[:, :0] if self.influence.unweighted is None else row.weighted_pull
        return np.asarray(np.c_[on_shapes, row.pull, weighted, cluster_squares(row)])

    def __call__(self, blocks: Blocks) -> Sums | None:
        if (part := self.at.binned(blocks)) is None:
            return None
        influence, labels = self.influence.on_rows(part.data, part.z, part.slot), self.at.reader.clusters(blocks)

        def of_block(rows: slice) -> Sums:
            row = influence.of_rows(rows, part.sample.counts[rows])
            sums: Sums = {"goodness": self._goodness(part, rows)}
            if self.shapes is None:
                return sums | dict(zip(("cell_variances", "step"), robust_sums(influence, row, self.kind), strict=True))
            clusters = _by_cluster(labels[part.position[rows]], self._cluster_columns(row))
            return sums | {"clusters": clusters, "shortfall": row.shortfall(self.at.model.dispersion)}

        with Workers(1) as workers:
            return functools.reduce(add, workers.stream(of_block, part.data.blocks)) | {"cells": part.sums["cells"]}

    def with_cluster_products(self, sums: Sums) -> Sums:
        """The totals with the clusters' products in place of their own sums, which then need not leave the worker."""
        if self.shapes is None:
            return sums
        sums, shapes = dict(sums), self.shapes.shape[1]
        table = sums.pop("clusters").to_numpy()
        pulls, weighted, squares = np.hsplit(table, [shapes + len(self.influence.bread), -2])
        on_step = pulls[:, shapes:]
        pulls = (
            pulls * cluster_inflation(self.influence, on_step, weighted if weighted.size else on_step, squares)[:, None]
        )
        return sums | {"cluster_count": len(table), "cluster_products": pulls.T @ pulls}


def _by_cluster(labels: Any, values: FloatArray) -> pd.DataFrame:
    codes, known = pd.factorize(labels)
    if codes.min() < 0:
        raise DataError(f"{option('groups')} has missing values. Every row needs a cluster.")
    sums = np.zeros((len(known), values.shape[1]))
    add_by_level(values, np.ones(len(codes)), codes.astype(np.intc)[:, None], sums)
    return pd.DataFrame(sums, known)
