"""The paper's procedure: weak estimators from a training sample, weighed on a learning sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _lpe
from .._core.arrays import BoolArray, FloatArray
from .._core.errors import DataError, OptionError, call, code, option
from .._core.weights import WeightTable, gibbs_weights
from .._kernels.parallel import Workers
from .._kernels.scanner import Scanner
from .estimate import Scaling, SplitFit
from .sphere import upper_half, walk
from .weak import Sorted, needed_bandwidths, projection

PAPER_TEMPERATURES = tuple(k / 10 for k in range(1, 51))
MOST_ESTIMATORS = 4_000_000
# The coarse lattice grows like √n, so on more rows than this a regressogram shortlists it first.
SHORTLIST_ABOVE, SHORTLIST, SHORTLIST_ROWS = 5000, 64, 20_000
# Leave-one-out costs n². The best temperature, about 1 / 4σ², hardly depends on n, so this many rows find it.
MOST_LEFT_OUT = 2000
# Its tables hold a number for each row and weak estimator.
MOST_LEFT_OUT_ENTRIES = 50_000_000
# Local polynomials fitted in one task: a few milliseconds of work.
TASK_SIZE = 30_000
RULES_PER_TASK = 8


@dataclass(frozen=True)
class SplitSettings:
    temperatures: tuple[float, ...]
    cross_validate: bool
    smoothness: tuple[float, ...]
    radius: tuple[float, ...]
    degree: int
    sigma: float | None
    bound: float | None
    learning: float | BoolArray
    splits: int
    step: float | None
    preselect: bool
    rescale: bool


def theory_grid(size: int, degree: int) -> tuple[float, ...]:
    """Smoothness from 1 to degree + 1 in steps of 1 / log n."""
    return tuple(1 + k / math.log(size) for k in range(int(degree * math.log(size)) + 1))


@dataclass(frozen=True)
class Split:
    """One division of the rescaled sample, and the weak estimators that it gives along any direction."""

    X: FloatArray
    y: FloatArray
    training: BoolArray
    rules: FloatArray  # rows of smoothness and radius
    degree: int
    sigma: float
    low: float
    high: float

    @cached_property
    def needed(self) -> FloatArray:
        return np.array([needed_bandwidths(int(self.training.sum()), s, L, self.sigma) for s, L in self.rules])

    def along(self, direction: FloatArray) -> tuple[Sorted, Sorted]:
        z = projection(self.X, direction)
        return Sorted.of(z[self.training], self.y[self.training]), Sorted.of(z[~self.training], self.y[~self.training])

    def risks(self, directions: FloatArray, workers: Workers) -> FloatArray:
        """R(λ), the sum of squares over the learning sample: a row a direction, a column a rule."""
        learners, rules = int((~self.training).sum()), len(self.rules)
        batch, rule_batch = max(TASK_SIZE // (learners * rules), 1), max(15 * TASK_SIZE // learners, 1)
        out = np.empty((len(directions), rules))

        def fill(task: tuple[int, int]) -> None:
            some = slice(task[1], task[1] + rule_batch)
            for k in range(task[0], min(task[0] + batch, len(directions))):
                train, learn = self.along(directions[k])
                out[k, some] = _lpe.risks(
                    train.z, train.y, learn.z, learn.y, self.needed[some], self.degree, self.low, self.high
                )

        workers.map(fill, [(k, r) for k in range(0, len(directions), batch) for r in range(0, rules, rule_batch)])
        return out

    def left_out(self, task: tuple[FloatArray, FloatArray]) -> FloatArray:
        """For each row and each of some rules along a direction, without that row: the risk, and its prediction."""
        direction, rules = task
        train, learn = self.along(direction)
        training_rows, learning_rows = np.flatnonzero(self.training), np.flatnonzero(~self.training)
        out = np.empty((2, len(self.y), len(rules)))
        for k, needed in enumerate(rules):
            values = np.clip(_lpe.estimate(train.z, train.y, learn.z, needed, self.degree, 0)[0], self.low, self.high)
            errors = (learn.y - values) ** 2
            out[:, learning_rows[learn.order], k] = -errors, values
            out[:, training_rows[train.order], k] = _lpe.leave_one_out(
                train.z, train.y, learn.z, learn.y, needed, self.degree, self.low, self.high
            )
            out[0, :, k] += errors.sum()
        return out

    def left_out_errors(self, directions: FloatArray, temperatures: tuple[float, ...], workers: Workers) -> FloatArray:
        """The mean squared leave-one-out error of the aggregate at each temperature."""
        estimators = len(directions) * len(self.rules)
        if estimators * len(self.y) > MOST_LEFT_OUT_ENTRIES:
            raise OptionError(
                f"Cross-validating the temperature of {estimators:,} weak estimators on {len(self.y):,} rows is too "
                f"large a task. Give one `temperature`, a larger `step` or `preselect={code(True)}`, or use "
                f"{call('fit')}."
            )
        batches = np.array_split(self.needed, math.ceil(len(self.rules) / RULES_PER_TASK))
        tasks = [(direction, batch) for direction in directions for batch in batches]
        risks, predictions = np.concatenate(workers.map(self.left_out, tasks), axis=2)

        def error(temperature: float) -> float:
            return float(np.mean((self.y - (gibbs_weights(risks, temperature) * predictions).sum(axis=1)) ** 2))

        return np.array(workers.map(error, temperatures))

    def thinned(self, size: int, rng: np.random.Generator) -> "Split":
        if len(self.y) <= size:
            return self
        parts = (np.flatnonzero(self.training), np.flatnonzero(~self.training))
        rows = np.concatenate([rng.choice(p, max(len(p) * size // len(self.y), 1), replace=False) for p in parts])
        return replace(self, X=self.X[rows], y=self.y[rows], training=self.training[rows])


def _shortlist(split: Split, directions: FloatArray, rng: np.random.Generator, workers: Workers) -> FloatArray:
    """The directions that a regressogram ranks best, if there are too many to try on so many rows."""
    if len(split.y) <= SHORTLIST_ABOVE or len(directions) <= SHORTLIST:
        return directions
    pilot = split.thinned(SHORTLIST_ROWS, rng)
    rows = pilot.X - pilot.X.mean(axis=0)
    deviations = np.sqrt(((directions @ (rows.T @ rows / len(rows))) * directions).sum(axis=1))
    scanner = Scanner.of(rows, pilot.y, None, len(rows), workers)
    scores = scanner(directions / np.maximum(deviations, 1e-12)[:, None])[0]
    return directions[np.sort(np.argsort(scores, kind="stable")[:SHORTLIST])]


def _first_lattice(size: int, d: int, settings: SplitSettings) -> tuple[FloatArray, float, float]:
    """The lattice to start from, its step Δ₀, and the step Δ to reach."""
    power = 2 if settings.preselect else 2 * min(settings.smoothness)
    fine = settings.step or max((size * math.log(size)) ** (-1 / power), 1e-300)
    coarse = (2 * d * size) ** (-1 / (2 * (d - 1))) if settings.preselect and d > 1 else fine
    return walk(d, coarse, most=MOST_ESTIMATORS // (len(settings.smoothness) * len(settings.radius))), coarse, fine


def preselect(
    split: Split, directions: FloatArray, step: float, fine: float, rng: np.random.Generator, workers: Workers
) -> list[FloatArray]:
    """Algorithm 2: halve the step around the best direction until it is fine enough. Returns every round's section."""
    rounds = [directions]
    directions = _shortlist(split, directions, rng, workers) if step > fine else directions
    while step > fine:
        best = directions[split.risks(directions, workers).min(axis=1).argmin()]
        step /= 2
        directions = walk(len(best), step, best, 2 * step, MOST_ESTIMATORS // len(split.rules))
        directions = directions if len(directions) else best[None]
        rounds.append(directions)
    return rounds


def _scaling(X: FloatArray, y: FloatArray, rescale: bool) -> Scaling:
    d = X.shape[1]
    if not rescale:
        return Scaling(np.zeros(d), np.ones(d), 0.0, 1.0)
    low, high = X.min(axis=0), X.max(axis=0)
    return Scaling(low + (high - low) / 2, (high - low) / 2, float(y.mean()), float(y.std()))


def _training_rows(size: int, learning: float | BoolArray, rng: np.random.Generator) -> BoolArray:
    training = ~learning if isinstance(learning, np.ndarray) else rng.permutation(size) >= int(size * learning + 1e-9)
    if training.all() or not training.any():
        raise DataError(
            f"{option('learning')} leaves the {'learning' if training.all() else 'training'} sample with no rows."
        )
    return training


def _axial_mean(directions: FloatArray) -> FloatArray:
    return directions[0] if len(directions) == 1 else np.linalg.eigh(directions.T @ directions)[1][:, -1]


def _in_units(directions: FloatArray, scaling: Scaling) -> FloatArray:
    directions = directions * (scaling.scale.min() / scaling.scale)
    directions = directions / np.abs(directions).max(axis=1, keepdims=True)
    return upper_half(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _divide(
    X: FloatArray, y: FloatArray, masks: BoolArray, scaling: Scaling, sigma: float, settings: SplitSettings
) -> list[Split]:
    """The rescaled sample, divided by each mask into a training and a learning sample."""
    X, y = (X - scaling.centre) / scaling.scale, (y - scaling.level) / scaling.spread
    limits = np.array([-1, 1]) * np.abs(y).max()
    if settings.bound is not None:
        limits = (np.array([-1, 1]) * settings.bound - scaling.level) / scaling.spread
    rules = np.array([(s, L) for s in settings.smoothness for L in settings.radius])
    return [Split(X, y, mask, rules, settings.degree, sigma / scaling.spread, *limits.tolist()) for mask in masks]


def _temperature_path(
    splits: list[Split],
    sections: list[FloatArray],
    temperatures: tuple[float, ...],
    rng: np.random.Generator,
    workers: Workers,
) -> FloatArray:
    """Rows of a temperature and its leave-one-out error, averaged over the splits."""
    errors = [
        split.thinned(MOST_LEFT_OUT, rng).left_out_errors(section, temperatures, workers)
        for split, section in zip(splits, sections, strict=True)
    ]
    return np.asarray(np.c_[temperatures, np.mean(errors, axis=0)])


def _weigh(risks: list[FloatArray], split: Split, temperature: float) -> WeightTable:
    """Exponential weights within each split, which all count alike."""
    directions = sum(map(len, risks))
    return WeightTable(
        direction=np.repeat(np.arange(directions), len(split.rules)),
        smoothness=np.tile(split.rules[:, 0], directions),
        radius=np.tile(split.rules[:, 1], directions),
        degree=np.full(directions * len(split.rules), split.degree),
        risk=np.concatenate(risks).ravel(),
        weight=np.concatenate([gibbs_weights(risk.ravel(), temperature) for risk in risks]) / len(risks),
    )


def fit_split(
    X: FloatArray,
    y: FloatArray,
    settings: SplitSettings,
    noise_level: Callable[[], tuple[float, bool]],
    rng: np.random.Generator,
    workers: Workers,
) -> SplitFit:
    """`noise_level` is asked for σ, and whether the signal stands out from it, where the settings give none."""
    lattice, coarse, fine = _first_lattice(len(y), X.shape[1], settings)
    masks = np.array([_training_rows(len(y), settings.learning, rng) for _ in range(settings.splits)])
    sigma, identified = noise_level() if settings.sigma is None else (settings.sigma, True)
    scaling = _scaling(X, y, settings.rescale)
    splits = _divide(X, y, masks, scaling, sigma, settings)

    workers.announce("preselecting")
    rounds = [preselect(split, lattice, coarse, fine, rng, workers) for split in splits]
    sections = [sequence[-1] for sequence in rounds]
    workers.announce("weighing")
    temperature, path = settings.temperatures[0], None
    if settings.cross_validate:
        path = _temperature_path(splits, sections, settings.temperatures, rng, workers) * [1, scaling.spread**2]
        temperature = float(path[path[:, 1].argmin(), 0])
    risks = [split.risks(section, workers) for split, section in zip(splits, sections, strict=True)]

    points, first = np.vstack(sections), splits[0]
    heaviest = np.array([section[risk.min(axis=1).argmin()] for section, risk in zip(sections, risks, strict=True)])
    return SplitFit(
        index=_in_units(_axial_mean(heaviest)[None], scaling)[0],
        directions=_in_units(points, scaling),
        table=_weigh(risks, first, temperature),
        temperature=temperature,
        path=path,
        rounds=tuple(_in_units(section, scaling) for section in rounds[0]) if settings.preselect else (),
        scaling=scaling,
        X=first.X,
        y=first.y,
        training=masks,
        lattice_points=points,
        split_of=np.repeat(np.arange(len(splits)), [len(section) for section in sections]),
        sigma=first.sigma,
        low=first.low,
        high=first.high,
        identified=identified,
    )
