"""Ranks directions by how well a regressogram along each fits the response."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import FloatArray, unit
from . import lanes
from .parallel import Workers

# In standard deviations: a lone outlier must not decide the ranking.
LARGEST_RESIDUAL = 5.0
# Work for one task, in rows times directions times columns: about a millisecond.
TASK_SIZE = 2**24


def _standardised(values: FloatArray, weight: FloatArray) -> FloatArray:
    values = values - values @ weight / len(weight)
    return np.asarray(values / (math.sqrt(values**2 @ weight / len(weight)) or 1.0))


@dataclass(frozen=True)
class Scanner:
    """Whitened rows and their working response, in single precision: enough to rank directions."""

    rows: FloatArray
    pairs: FloatArray
    total: float
    size: float
    workers: Workers

    @classmethod
    def of(
        cls, rows: FloatArray, response: FloatArray, weight: FloatArray | None, size: float, workers: Workers
    ) -> "Scanner":
        """A scanner of these whitened rows, with the response standardised and its extremes clipped."""
        weight = np.ones(len(rows)) if weight is None else weight / weight.mean()
        response = _standardised(response, weight)
        if np.abs(response).max() > LARGEST_RESIDUAL:
            response = _standardised(np.clip(response, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), weight)
        pairs = np.stack([weight, weight * response], axis=1).astype(np.float32)
        # Single-precision sums round by the order of their terms, which would then settle near ties.
        order = np.argsort(rows[:, 0] + response)
        return cls(rows[order].astype(np.float32, order="C"), pairs[order], float(len(rows)), size, workers)

    def __call__(self, directions: FloatArray, steps: bool = False) -> tuple[FloatArray, FloatArray]:
        def score(batch: FloatArray) -> tuple[FloatArray, FloatArray]:
            return lanes.scan(self.rows, self.pairs, batch, self.total, 1 / self.size, steps)

        size = 16 * max(TASK_SIZE // (16 * len(self.rows) * (self.rows.shape[1] + 10)), 1)
        parts = self.workers.map(score, [directions[k : k + size] for k in range(0, len(directions), size)])
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def gain(self, scores: FloatArray) -> FloatArray:
        """Twice the log likelihood ratio against a constant."""
        return self.size * np.log(self.total / scores)

    def moment_directions(self, least_squares: FloatArray) -> FloatArray:
        """Least squares, and the principal Hessian directions, which see a symmetric link in any dimension."""
        weight, weighted = self.pairs.T
        slope = weighted @ self.rows / self.total
        residual = weighted - weight * (self.rows @ slope)
        size = np.abs(residual) - weight * np.abs(residual).mean()
        axes = [np.linalg.eigh((self.rows.T * r) @ self.rows)[1].T[[0, -1]] for r in (residual, size)]
        return unit(np.vstack([least_squares, slope, *axes]))
