"""The paper's simulated problems, and studies that repeat a fit on many samples."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ._api.model import SingleIndex
from ._api.results import SingleIndexResults
from ._core import options
from ._core.arrays import FloatArray
from ._core.errors import IdentificationWarning, OptionError, option
from ._data.columns import numeric_vector
from ._kernels.parallel import replicate

__all__ = ["Simulated", "hardsine", "oscsine", "sample", "study"]

_Link = Callable[[FloatArray], FloatArray]
_Design = Callable[[np.random.Generator, int, int], FloatArray]
_Method = Callable[[SingleIndex, "Simulated"], SingleIndexResults]

_PAPER_INDEX = {2: (1, 1), 3: (2, 1, 3), 4: (1, -2, 0, 4)}
_DESIGNS: dict[str, _Design] = {
    "uniform": lambda rng, n, d: rng.uniform(-1, 1, (n, d)),
    "gaussian": lambda rng, n, d: rng.standard_normal((n, d)),
}


def hardsine(z: Any) -> Any:
    """The paper's link ``2 sin(1 + z) sin(2π z² + 1)``."""
    return 2 * np.sin(np.add(1, z)) * np.sin(2 * np.pi * np.square(z) + 1)


def oscsine(z: Any) -> Any:
    """The paper's link ``4 (z + 1) sin(4π z²)``."""
    return 4 * np.add(z, 1) * np.sin(4 * np.pi * np.square(z))


@dataclass(frozen=True)
class Simulated:
    """One sample, with the truth behind it."""

    X: FloatArray
    y: FloatArray
    mean: FloatArray
    """The true regression at ``X``."""
    X_new: FloatArray
    """Fresh points from the same design."""
    mean_new: FloatArray
    """The true regression at ``X_new``."""
    index: FloatArray
    sigma: float


def _direction(d: int | None, index: Any) -> FloatArray:
    """The true unit index of a simulation: the one given, or else the paper's."""
    if index is None:
        d = 2 if d is None else options.whole("d", d, 1)
        index = _PAPER_INDEX.get(d, np.ones(d))
    direction = numeric_vector("index", index)
    if d not in (None, len(direction)) or not direction.any():
        raise OptionError("`index` must not be zero, and must have `d` entries if `d` is given.")
    return np.asarray(direction / np.linalg.norm(direction))


def sample(
    n: int,
    d: int | None = None,
    *,
    link: _Link = hardsine,
    index: Any = None,
    design: str | _Design = "uniform",
    rsnr: float = 5.0,
    fresh: int = 2000,
    seed: options.Seed = 0,
) -> Simulated:
    """Draw ``y = link(X @ index) + noise``; the defaults are the paper's.

    Parameters
    ----------
    n, d : int
        Rows and regressors. ``d`` is by default the length of ``index``, or 2.
    link : callable
        A function of an array.
    index : array_like, optional
        Scaled to unit length. By default the paper's for 2 to 4 regressors, and equal entries otherwise.
    design : {"uniform", "gaussian"} or callable
        Uniform on [-1, 1]^d, standard normal, or ``design(rng, n, d)``.
    rsnr : float
        The root mean square of the regression over the noise's standard deviation.
    fresh : int
        How many fresh points to draw.
    seed : int or Generator

    Examples
    --------
    >>> from siagg import simulate
    >>> simulate.sample(100, 3).X.shape
    (100, 3)
    """
    rng, direction = options.generator(seed), _direction(d, index)
    draw = design if callable(design) else _DESIGNS[options.choice("design", design, list(_DESIGNS))]
    if not callable(link):
        raise OptionError(f"`link` must be a function, such as siagg.simulate.hardsine, not {link!r}.")
    X = draw(rng, options.whole("n", n, 1), len(direction))
    mean = link(X @ direction)
    sigma = float(np.sqrt(np.mean(mean**2))) / options.positive("rsnr", rsnr, most=np.inf)
    y = mean + sigma * rng.standard_normal(len(X))
    X_new = draw(rng, options.whole("fresh", fresh, 1), len(direction))
    return Simulated(X, y, mean, X_new, link(X_new @ direction), direction, sigma)


def _default_method(model: SingleIndex, data: Simulated) -> SingleIndexResults:
    return model.fit(n_jobs=1)


def _replication(
    methods: Mapping[str, _Method], problem: Mapping[str, Any], entropy: int, task: tuple[int, int, int]
) -> list[dict[str, Any]]:
    """Each method's errors and time on one simulated sample."""
    n, d, rep = task
    data = sample(n, d, seed=np.random.default_rng([entropy, n, d, rep]), **problem)
    rows = []
    for name, method in methods.items():
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdentificationWarning)  # the angle tells it
            results = method(SingleIndex(data.y, data.X), data)
        seconds = time.perf_counter() - start
        rows.append(
            {
                "method": name,
                "n": n,
                "d": d,
                "rep": rep,
                "mise": np.mean((results.fittedvalues - data.mean) ** 2),
                "error": np.mean((results.predict(data.X_new) - data.mean_new) ** 2),
                "angle": np.degrees(np.arccos(min(abs(results.index @ data.index), 1))),
                "smoothness": results.smoothness,
                "temperature": results.temperature,
                "seconds": seconds,
            }
        )
    return rows


def study(
    methods: Mapping[str, _Method] | None = None,
    *,
    n: int | Sequence[int] = (100, 200, 400),
    d: int | Sequence[int] | None = None,
    reps: int = 100,
    seed: options.Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **problem: Any,
) -> pd.DataFrame:
    """Fit each method to the same simulated samples, through joblib.

    Parameters
    ----------
    methods : dict, optional
        Names, and functions ``method(model, data)`` that fit a :class:`~siagg.SingleIndex`; ``data`` is the
        :class:`Simulated` sample. By default, ``fit()``.
    n, d : int or sequence
        Every pair is a cell of the study.
    reps : int
        Samples in each cell.
    seed, n_jobs, progress
        A cell's samples depend on the seed alone, and not on the other cells or the workers.
    **problem
        ``link``, ``index``, ``design``, ``rsnr`` and ``fresh``, as for :func:`sample`.

    Returns
    -------
    DataFrame
        One row a fit: ``method``, ``n``, ``d``, ``rep``, ``mise`` (the mean squared error at the design points),
        ``error`` (at fresh points), ``angle`` (degrees off the index), ``smoothness``, ``temperature``, ``seconds``.

    Examples
    --------
    >>> from siagg import simulate
    >>> runs = simulate.study(n=[100, 400], reps=5)
    >>> runs.groupby("n").mise.mean().is_monotonic_decreasing
    True
    """
    unknown = {k: v for k, v in problem.items() if k not in ("link", "index", "design", "rsnr", "fresh")}
    options.refuse_unknown(unknown, sample)
    if methods is not None and not (isinstance(methods, Mapping) and methods and all(map(callable, methods.values()))):
        raise OptionError(f"{option('methods')} must map names to functions of (model, data).")
    sizes = [options.whole("n", size, 1) for size in options.grid("n", n)]
    widths = [len(_direction(None, problem.get("index")))] if d is None else options.grid("d", d)
    repeats = range(options.whole("reps", reps, 1))
    tasks = [(size, options.whole("d", width, 1), rep) for width in widths for size in sizes for rep in repeats]
    entropy = int(options.generator(seed).integers(2**63))
    task = partial(_replication, methods or {"fit": _default_method}, problem, entropy)
    parts = replicate(task, tasks, options.jobs(n_jobs), options.progress(progress), "study")
    return pd.DataFrame([row for part in parts for row in part])
