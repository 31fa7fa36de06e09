"""The last steps of `fit`, each one pass over the partitions, and a last pass for the errors."""

import math
import operator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, eigh

from .._adaptive import (
    AdaptiveFit,
    Average,
    Design,
    Grid,
    Optimum,
    ScreenedRows,
    Sensitivity,
    StandardisedSample,
    aggregate_cells,
    cells_of,
    in_users_units,
    newton_step,
    noise_profile,
    one_step_update,
    project,
    standardise,
    step_problem,
    wild_limits,
)
from .._core.arrays import FloatArray
from .._core.errors import OutlierWarning, warn
from .._data.sample import Regressors, Sample
from .._fitted.model import FittedModel
from .._inference.covariance import joined
from .._inference.goodness import Statistics, uses_dispersion
from .._inference.halves import IndependentRows
from .._inference.refits import with_refits
from .._inference.separation import Separation, separation
from .._inference.slopes import steepness
from .._inference.uncertainty import uncertainty_from
from .._kernels.parallel import Workers
from .partitions import Blocks, Partitions
from .passes import Goodness, LastPass, Pass, Sums, add, with_cluster_products
from .reading import Reader

MOST_PASSES = 6
# A step of fewer standard errors than this in each coordinate leaves an error of a small fraction of one.
SHORT_STEP = 3.0
# The link's error under clusters is kept along the directions that the smoother passes this much of.
PASSED = 0.1
# Each slice of a partition sends at most this many rows of each kind to settle a separation.
WITNESSES = 20


def _first_pass(fit: AdaptiveFit, pilot: StandardisedSample, raw: Sample, reader: Reader, rows: int) -> Pass:
    model, size = replace(fit.in_working_units(pilot.units), noise=None), rows * raw.counts.sum() / len(raw.y)
    weight = len(pilot.y) if pilot.weight is None else pilot.weight.sum()
    factors = (
        float(weight / (len(raw.y) if raw.weight is None else raw.weight.sum())),
        float(pilot.size / raw.counts.sum()),
    )
    form = replace(pilot.take(np.arange(0)), design=Design(None, None, None, False, None), design_effect=None)
    grid = Grid.over(*project(pilot, model.direction, Workers(1)), size)
    return Pass(reader, form, wild_limits(raw.X[:: len(raw.y) // 2048 + 1]), factors, size, model, grid)


def _stepped(at: Pass, sums: Sums, fit: AdaptiveFit) -> tuple[Optimum, float]:
    """The aggregate and the step that one pass gives, and the step's length in standard errors a coordinate."""
    data = replace(at.form, count=sums["cells"][:, 0])  # of the rows, only their number is asked for
    cells = cells_of(
        data, at.model, at.grid.scale, np.empty(0), sums["cells"], sums["deviance"], np.empty(0, dtype=int)
    )
    link = aggregate_cells(data, cells, at.model.dispersion, fit.settings)
    model, by_cell = (
        replace(at.model, curve=link.curve, dispersion=link.dispersion),
        np.zeros((len(cells.z), sums["by_slot"].shape[1])),
    )
    np.add.at(by_cell, cells.slot_cell, sums["by_slot"])
    newton = step_problem(data, model, link, sums["gram"], by_cell)
    step = newton_step(data, model, newton)
    length = math.sqrt(max(float(step @ newton.score), 0) / link.dispersion / max(len(step), 1))
    return Optimum(one_step_update(model, newton, step), link, newton), length


def _polished(partitions: Partitions, at: Pass, fit: AdaptiveFit, workers: Workers) -> tuple[Pass, Optimum, Sums]:
    for count in range(MOST_PASSES):
        workers.announce(f"pass {count + 1} over the partitions")
        sums = partitions.sum(at, add)
        best, length = _stepped(at, sums, fit)
        if count and length < SHORT_STEP:
            break
        noise = noise_profile(best.fit) if count == 0 else best.model.noise
        if count + 1 < MOST_PASSES:
            at = replace(
                at, model=replace(best.model, noise=noise), grid=at.grid._replace(low=sums["low"], high=sums["high"])
            )
    return replace(at, model=best.model), best, sums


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


def fit_on_partitions(
    pilot: FittedModel,
    screened: ScreenedRows,
    partitions: Partitions,
    reader: Reader,
    raw: Sample,
    rows: int,
    workers: Workers,
) -> FittedModel:
    """From the fit to the subsample, whose complete rows are `raw`, out of so many `rows` in all."""
    first = pilot.adaptive("a fit on Dask")
    pilot.needs_several_indices()  # while it has rows
    data = standardise(replace(screened, sample=replace(screened.sample, family=pilot.family)), workers).allowing_for(
        first.dependence
    )
    at = _first_pass(first, data, raw, reader, rows)
    separated = pilot.separation and _confirmed(pilot.separation, raw, partitions, reader)
    raw = raw.with_columns(np.arange(0))  # to spare the client's memory
    at, best, sums = _polished(partitions, at, first, workers)
    average = Average.of_one(best.model, best.fit)
    identified = first.identified or best.fit.cells.flat()[1] - best.fit.deviance > 10 * best.fit.dispersion * (
        best.fit.df + data.parameters
    )
    fit = replace(
        in_users_units(data, average, first.settings, keep_sign=True),
        identified=bool(identified),
        runner_up=first.runner_up,
    )
    if sums["wild"]:
        warn(
            f"{sums['wild']} row(s) have a value wildly far from all the others, and were given no weight.",
            OutlierWarning,
        )

    workers.announce("the errors")
    cells, slots = best.fit.cells, best.fit.cells.slot_cell
    passed = _passed_shapes(best.fit.smoother, cells.weight) if pilot.covariance.kind == "cluster" else None
    found = pilot.goodness()
    dispersion = found.deviance / found.nobs
    last = LastPass(
        at, best.newton.basis, best.newton.drift[slots], None if passed is None else passed[slots], dispersion
    )
    totals = partitions.sum(last, add, with_cluster_products)
    bread = np.linalg.inv(best.newton.information + 1e-9 * best.fit.dispersion * np.eye(data.parameters))

    def covariance_of(transform: FloatArray) -> FloatArray:
        if passed is not None:
            mapped = transform @ block_diag(passed, bread)
            return np.asarray(
                mapped @ totals["cluster_meat"] @ mapped.T * totals["clusters"] / max(totals["clusters"] - 1, 1)
            )
        expected, seen = best.fit.dispersion / cells.weight, np.bincount(slots, totals["pulls"]) / cells.weight**2
        return joined((cells.count * seen + expected) / (cells.count + 1), bread @ totals["meat"] @ bread, transform)

    local = Sensitivity(screened, data, data, best.model, fit.settings, best.fit, best.newton)
    errors = uncertainty_from(local, fit, covariance_of, totals.get("clusters", 0))
    subsample = IndependentRows(data, screened.sample.counts, None)
    (errors,) = with_refits(errors, [], fit, local, subsample, workers, len(raw.y) / sums["complete"])
    value = (
        math.sqrt(totals["goodness"].slope_squares / totals["goodness"].shares)
        * data.units.spread
        / data.units.direction(fit.index)[1]
    )
    steep = replace(
        steepness(fit, errors, screened.sample.X, np.arange(len(fit.index)), screened.sample.observations, workers),
        value=value,
    )
    return replace(
        pilot,
        sample=None,
        rows=None,
        source=None,
        covariance=replace(pilot.covariance, clusters=None),
        layout=replace(pilot.layout.without_rows(), dropped=rows - sums["complete"]),
        fit=fit,
        statistics=_statistics(totals["goodness"], fit, replace(raw, family=pilot.family)),
        uncertainty=errors,
        steepness=steep,
        separation=separated,
    )
