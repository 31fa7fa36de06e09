"""From the fit to a subsample to that of all the rows: a polish, and a last pass for the errors."""

import math
import operator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, eigh

from .._adaptive import (
    AdaptiveFit,
    Design,
    Grid,
    Optimum,
    ScreenedRows,
    Sensitivity,
    StandardisedSample,
    WorkingModel,
    in_users_units,
    linear_start,
    project,
    standardise,
    wild_limits,
)
from .._core.arrays import FloatArray
from .._data.sample import Regressors, Sample
from .._fitted.model import FittedModel
from .._inference.covariance import joined
from .._inference.further import Further
from .._inference.goodness import Statistics, uses_dispersion
from .._inference.halves import IndependentRows
from .._inference.refits import with_refits
from .._inference.separation import Separation, separation
from .._inference.slopes import steepness
from .._inference.uncertainty import Uncertainty, uncertainty_from
from .._kernels.parallel import Workers
from .partitions import Blocks, Partitions
from .passes import Goodness, LastPass, Linearisation, Pass, add, with_cluster_products
from .polishing import Visit, polished
from .reading import Reader
from .subsample import Subsample

# The link's error under clusters is kept along the directions that the smoother passes this much of.
PASSED = 0.1
# Each slice of a partition sends at most this many rows of each kind to settle a separation.
WITNESSES = 20
# An index is identified if the link gains so many noise variances for each degree of freedom.
PLAIN_GAIN = 10


def _first_pass(model: WorkingModel, pilot: StandardisedSample, raw: Sample, reader: Reader, rows: int) -> Pass:
    size = rows * raw.counts.sum() / len(raw.y)
    weight = len(pilot.y) if pilot.weight is None else pilot.weight.sum()
    scales = (
        float(weight / (len(raw.y) if raw.weight is None else raw.weight.sum())),
        float(pilot.size / raw.counts.sum()),
    )
    # A pass is too dear to waste on a wild step, so a rare dummy is held back in every family.
    columns = (pilot.X - pilot.units.centre) / pilot.units.scale, pilot.linear
    jumps = np.concatenate([1 / np.minimum(-each.min(axis=0), each.max(axis=0)) for each in columns])
    form = replace(pilot.take(np.arange(0)), design=Design(None, None, None, False, None), design_effect=None)
    form = replace(form, units=replace(form.units, jumps=jumps))
    grid = Grid.over(*project(pilot, model.direction, Workers(1)), size)
    return Pass(reader, form, wild_limits(raw.X[:: len(raw.y) // 2048 + 1]), scales, size, model, grid)


def _passed_shapes(smoother: FloatArray, weight: FloatArray) -> FloatArray:
    """The smoother's leading right singular vectors, in the cells' weights."""
    root = np.sqrt(weight)
    scaled = root[:, None] * smoother / root
    _, shapes = eigh(scaled.T @ scaled, overwrite_a=True, subset_by_value=(PASSED**2, np.inf))
    return np.asarray(shapes / root[:, None])


def _statistics(sums: Goodness, fit: AdaptiveFit, raw: Sample) -> Statistics:
    df_model = fit.link_df - 1 + fit.direction_df + len(fit.beta)
    df_resid = sums.nobs - df_model - 1
    unit = sums.nobs / sums.weight if raw.sampled else 1.0  # sampling weights have a mean of 1
    dispersion = unit * sums.pearson / df_resid
    return Statistics(
        nobs=sums.nobs,
        df_model=df_model,
        df_resid=df_resid,
        dispersion=dispersion,
        scale=dispersion if uses_dispersion(raw, dispersion, df_resid) else 1.0,
        rsquared=1 - sums.squares / (sums.response_squares - sums.response**2 / sums.weight),
        llf=unit * sums.llf,
        deviance=unit * sums.deviance,
        parameters=df_model + 1 + raw.family.estimated,
    )


def _rows_along(reader: Reader, suspected: Separation, blocks: Blocks) -> list[Sample]:
    """Some of a partition's rows that the suspected directions move, for each kind of response."""
    sample = reader.read(blocks)[0]
    root, sides = suspected.root(sample.regressors), sample.family.bounds_reached(sample.y)
    moved = root.any(axis=1) & (sample.counts > 0)
    return [sample.take(np.flatnonzero(moved & (sides == side))[:WITNESSES]) for side in (-1, 0, 1)]


def _confirmed(suspected: Separation, raw: Sample, partitions: Partitions, reader: Reader) -> Separation | None:
    """A rare level can be separated in the subsample alone, so it is joined by such rows from every partition."""
    parts = [raw.take(raw.counts > 0), *partitions.sum(partial(_rows_along, reader, suspected), operator.add)]
    X, linear = np.vstack([part.X for part in parts]), np.vstack([part.regressors.linear for part in parts])
    return separation(Sample(np.concatenate([part.y for part in parts]), Regressors(X, linear), raw.family), True)


def _errors(
    partitions: Partitions, visit: Visit, local: Sensitivity, fit: AdaptiveFit, pilot: FittedModel
) -> tuple[Uncertainty, Goodness]:
    """From the last pass, which also measures the goodness of fit."""
    link, newton, kind, found = local.link, local.newton, pilot.covariance.kind, pilot.goodness()
    cells, slots = link.cells, link.cells.slot_cell
    passed = _passed_shapes(link.smoother, cells.weight) if kind == "cluster" else None
    weighted = Linearisation.of(replace(visit.at, model=local.model), Optimum(local.model, link, newton))
    unweighted, shapes = None, None if passed is None else passed[slots]
    if (plain := visit.unweighted) is not None:
        at = replace(plain.at, model=replace(local.model, noise=None))
        unweighted = Linearisation.of(at, plain.problem(plain.link(fit.settings)))
    last = LastPass(weighted, unweighted, shapes, found.deviance / found.nobs, kind)
    by_cluster = partial(with_cluster_products, newton.information, 0 if passed is None else passed.shape[1])
    totals = partitions.sum(last, add, by_cluster)

    def covariance_of(transform: FloatArray) -> FloatArray:
        if passed is not None:
            mapped, on_step = transform @ block_diag(passed, np.eye(len(newton.score))), transform[:, len(passed) :]
            summed = mapped @ totals["cluster_products"] @ mapped.T + on_step @ totals["shortfall"] @ on_step.T
            return np.asarray(summed * totals["cluster_count"] / max(totals["cluster_count"] - 1, 1))
        expected, seen = link.dispersion / cells.weight, np.bincount(slots, totals["pulls"]) / cells.weight**2
        step = totals["step"] + totals["shortfall"] * (kind == "HC")
        return joined((cells.count * seen + expected) / (cells.count + 1), step, transform)

    return uncertainty_from(local, fit, covariance_of, totals.get("cluster_count", 0)), totals["goodness"]


def _working_form(pilot: FittedModel, screened: ScreenedRows, share: float, workers: Workers) -> StandardisedSample:
    """Of the subsample, which is this `share` of the rows. Shared noise counts for more in larger clusters."""
    dependence = pilot.adaptive("A fit on Dask").dependence
    data = standardise(replace(screened, sample=replace(screened.sample, family=pilot.family)), workers)
    return data.allowing_for(replace(dependence, inflation=1 + (dependence.inflation - 1) / share))


def _repeats(screened: ScreenedRows, raw: Sample, share: float) -> float:
    """How many observations of the whole table are the same as a typical one."""
    counts = screened.sample.counts
    merged, given = (float(each @ each / each.sum()) for each in (counts, raw.counts))
    return 1.0 if screened.copies else given + (merged - given) / share


def fit_on_partitions(
    pilot: FittedModel,
    screened: ScreenedRows,
    partitions: Partitions,
    reader: Reader,
    subsample: Subsample,
    workers: Workers,
) -> tuple[FittedModel, ScreenedRows]:
    """`pilot` is the fit to the subsample, and `screened` holds the rows that it used."""
    first, sample, rows = pilot.adaptive("A fit on Dask"), screened.sample, subsample.out_of
    pilot.needs_several_indices()  # its answer is kept, and needs rows
    reader = replace(reader, layout=pilot.layout, family=pilot.family)
    raw, share = reader.read(subsample.blocks)[0], len(subsample.keys) / rows
    data = _working_form(pilot, screened, share, workers)
    separated = pilot.separation and _confirmed(pilot.separation, raw, partitions, reader)
    start = linear_start(data) if first.mostly_straight else replace(first.in_working_units(data.units), noise=None)
    at = _first_pass(start, data, raw, reader, rows)
    raw = raw.with_columns(np.arange(0))  # to spare the client's memory

    visit, best, average = polished(partitions, at, first, _repeats(screened, raw, share), workers)
    gain = (best.fit.cells.flat()[1] - best.fit.deviance) / best.fit.dispersion
    identified = first.identified or gain > PLAIN_GAIN * (average.df + data.parameters)
    fit = in_users_units(data, average, first.settings, keep_sign=True)
    fit = replace(fit, identified=bool(identified), runner_up=first.runner_up)

    workers.announce("the errors")
    linear = slice(len(fit.index) - 1, data.parameters)
    local = Sensitivity(screened, data, data, best.model, fit.settings, best.fit, best.newton, linear, None)
    errors, goodness = _errors(partitions, visit, local, fit, pilot)
    halved, complete = IndependentRows(data, sample.counts, None), visit.sums["complete"]
    (errors,) = with_refits(errors, Further(), fit, local, halved, workers, len(raw.y) / complete)
    slope = math.sqrt(goodness.slope_squares / goodness.shares) * data.units.spread / data.units.direction(fit.index)[1]
    steep = steepness(fit, errors, sample.X, np.arange(len(fit.index)), sample.observations, workers)
    in_subsample = math.sqrt(np.average(fit.curve(sample.X @ fit.index, 1) ** 2, weights=sample.observations))
    whole = replace(
        pilot,
        sample=None,
        layout=replace(pilot.layout, dropped=rows - complete),
        fit=fit,
        statistics=_statistics(goodness, fit, raw),
        uncertainty=errors,
        steepness=replace(steep, value=steep.value * slope / in_subsample) if in_subsample else steep,
        separation=separated,
    )
    return whole, replace(screened, wild_rows=visit.sums["wild"])
