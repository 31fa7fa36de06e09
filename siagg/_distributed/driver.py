"""From the fit to a subsample to that of all the rows: a few steps, and a last pass for the errors."""

import operator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, eigh

from .._adaptive import (
    AdaptiveFit,
    Grid,
    Model,
    ScreenedRows,
    Sensitivity,
    Solver,
    StandardisedSample,
    Units,
    in_users_units,
    linear_start,
    project,
    standardise,
)
from .._core.arrays import FloatArray
from .._data.sample import Regressors, Sample
from .._fitted.model import FittedModel
from .._fitted.scales import slope_scales
from .._inference.covariance import robust_covariance
from .._inference.goodness import Statistics, uses_dispersion
from .._inference.halves import IndependentRows
from .._inference.linearised import uncertainty_from
from .._inference.refits import with_refits
from .._inference.row_influence import InfluenceFunction
from .._inference.separation import Separation, separation
from .._inference.slopes import SlopeScale, spread_ratio
from .._inference.uncertainty import Uncertainty
from .._kernels.parallel import Workers
from .partitions import Blocks, Partitions
from .passes import Goodness, LastPass, Pass, Sums, WorkingForm, add
from .reading import Reader
from .solving import OnPartitions, solved
from .subsample import Subsample

# The link's error under clusters is kept along the directions that the smoother passes this much of.
PASSED = 0.1
# Each slice of a partition sends at most this many rows of each kind to settle a separation.
WITNESSES = 20
# An index is identified if the link gains so many noise variances for each degree of freedom.
PLAIN_GAIN = 10


def _first_pass(model: Model, pilot: StandardisedSample, own: WorkingForm) -> Pass:
    """The first pass over the partitions, in the subsample's working units and on a grid for all the rows."""
    # A pass is too dear to waste on too long a step, so a rare dummy is held back in every family.
    columns = (pilot.X - pilot.units.centre) / pilot.units.scale, pilot.linear
    jumps = np.concatenate([1 / np.minimum(-each.min(axis=0), each.max(axis=0)) for each in columns])
    form = replace(own.form, units=replace(own.form.units, jumps=jumps))
    grid = Grid.over(*project(pilot, model.index.multipliers(pilot.units), Workers(1)), own.size)
    return Pass(own.reader, form, own.limits, own.scales, own.copies, own.size, model, grid)


def _passed_shapes(smoother: FloatArray, weight: FloatArray) -> FloatArray:
    """The smoother's leading right singular vectors, in the cells' weights."""
    root = np.sqrt(weight)
    scaled = root[:, None] * smoother / root
    _, shapes = eigh(scaled.T @ scaled, overwrite_a=True, subset_by_value=(PASSED**2, np.inf))
    return np.asarray(shapes / root[:, None])


def _statistics(sums: Goodness, fit: AdaptiveFit, raw: Sample) -> Statistics:
    """The goodness of fit, from its sums over all the rows."""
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
    partitions: Partitions, at: Pass, local: Sensitivity, fit: AdaptiveFit, pilot: FittedModel
) -> tuple[Uncertainty, Sums]:
    """The linearised errors, and the totals of the last pass that they are from."""
    (link,), kind, found = local.links, pilot.covariance.kind, pilot.goodness()
    passed = _passed_shapes(link.smoother, link.cells.weight) if kind == "cluster" else None
    last = LastPass(
        replace(at, model=local.model), InfluenceFunction.of(local), passed, found.deviance / found.nobs, kind
    )
    totals = partitions.sum(last, add, last.with_cluster_products)

    def covariance_of(transform: FloatArray) -> FloatArray:
        if passed is None:
            return robust_covariance(local, totals["cell_variances"], totals["step"], transform)
        mapped, on_step = transform @ block_diag(passed, np.eye(local.model.size)), transform[:, len(passed) :]
        summed = mapped @ totals["cluster_products"] @ mapped.T + on_step @ totals["shortfall"] @ on_step.T
        return np.asarray(summed * totals["cluster_count"] / max(totals["cluster_count"] - 1, 1))

    return uncertainty_from(local, fit, covariance_of, totals.get("cluster_count", 0)), totals


def _slope_scale(fit: AdaptiveFit, sample: Sample, units: Units, by_slot: FloatArray, workers: Workers) -> SlopeScale:
    """The slopes' scale.

    Its value is from all the rows' sums `by_slot` of the index, and its derivatives are from the subsample.
    """
    (scale,) = slope_scales(fit, sample, fit.settings, workers)
    _, weight, weighted_z, *_ = by_slot[by_slot[:, 1] > 0].T
    z = units.centre @ fit.term.index + units.direction(fit.term.index)[1] * weighted_z / weight
    return replace(scale, value=spread_ratio(z, fit.term.curve(z), weight))


def _working_form(pilot: FittedModel, screened: ScreenedRows, share: float, workers: Workers) -> StandardisedSample:
    """The working form of the subsample, which is this `share` of the rows.

    Shared noise counts for more in the whole table's larger clusters.
    """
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

    own = first.in_working_units(data.units)
    start = Model.single(data.units, own.direction, own.beta, own.curve, own.dispersion)
    start = linear_start(data) if first.term.mostly_straight else start
    at = _first_pass(start, data, WorkingForm.of(data, raw, reader, rows, screened.copies))
    raw = raw.with_columns(np.arange(0))  # to spare the client's memory
    found = solved(OnPartitions(partitions, at, at.form, workers), start, first, _repeats(screened, raw, share))
    gain = (found.cells.flat()[1] - found.link.deviance) / found.link.dispersion
    identified = first.identified or gain > PLAIN_GAIN * (found.blend.df + data.parameters)
    fit = in_users_units(data, found.blend, first.settings, keep_sign=True)
    fit = replace(fit, identified=bool(identified), runner_up=first.runner_up, converged=found.converged)

    workers.announce("the errors")
    on_subsample, complete = Solver.in_memory(data, fit.settings, workers), found.cells.sums["complete"]
    local = Sensitivity(screened, on_subsample, (found.link,), found.equations, found.unweighted)
    errors, totals = _errors(partitions, found.cells.at, local, fit, pilot)
    whole = replace(
        pilot,
        sample=None,
        layout=replace(pilot.layout, dropped=rows - complete),
        fit=fit,
        statistics=_statistics(totals["goodness"], fit, raw),
        uncertainty=with_refits(errors, fit, local, IndependentRows(data, sample.counts, None), len(raw.y) / complete),
        scales=(_slope_scale(fit, replace(sample, family=pilot.family), data.units, totals["cells"], workers),),
        separation=separated,
    )
    return whole, replace(screened, outlying_rows=found.cells.sums["outlying"])
