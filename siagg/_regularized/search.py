"""Finds a few columns whose link has no trend, which a step from a straight link cannot see."""

import math

import numpy as np

from .._adaptive import AdaptiveFit, AdaptiveSettings
from .._core.arrays import FloatArray, IntArray, spread_rows
from .columns import blocks
from .steps import Start, losses_of
from .wide import WideSample

# In radians a standard deviation: a bowl shows at the first, and a wave at the second.
FREQUENCIES = (0.8, 1.6)
# Pairs are formed among this many columns, the best on their own, and scored on this many rows.
PAIRED_COLUMNS, MOST_ROWS = 1000, 2000
PAIRS_AT_ONCE = 100
# A start need not be exact, so it is fitted on no more rows than this.
MOST_FITTED = 20_000
TRIED = 3
MOST_COLUMNS, ROWS_A_COLUMN = 12, 8
# A search of the few columns costs each degree of freedom this many noise variances, as among `fit`'s candidates.
PENALTY = 4.0


def _scores(wide: WideSample, link: AdaptiveFit, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's weight times its working residual, centred; and the link's slope there."""
    sample = wide.sample
    _, residual, weight = sample.family.working(sample.y, link.predictor(wide.with_columns(columns), wide.workers))
    weight = weight * wide.weight
    return weight * (residual - np.average(residual, weights=weight)), link.term.curve(columns @ link.term.index, 1)


def _waves(columns: FloatArray, frequency: float) -> FloatArray:
    """The cosines, and the sines."""
    angles = (frequency * columns).astype(np.float32)
    return np.array([np.cos(angles), np.sin(angles)])


def _pair_power(score: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """The periodogram of each pair's sum or of its difference, whichever is greater, by the angle-sum formulas."""
    (cos_cos, cos_sin), (sin_cos, sin_sin) = (wave.T * score @ second for wave in first)
    shared = cos_cos**2 + cos_sin**2 + sin_cos**2 + sin_sin**2
    return np.asarray(shared + 2 * np.abs(cos_cos * sin_sin - cos_sin * sin_cos))


def _leading_sets(wide: WideSample, score: FloatArray) -> list[IntArray]:
    """The few best single columns, and the best pairs by the periodogram of their sum or their difference."""
    rows = spread_rows(len(score), MOST_ROWS)
    score = np.clip(score[rows] / (score.std() or 1.0), -4, 4)
    score = (score - score.mean()).astype(np.float32)
    searched = wide.columns.searched
    parts = (wide.columns.dense(searched[block], rows) for block in blocks(len(searched), len(score)))
    alone = [sum(((score @ _waves(part, each)) ** 2).sum(axis=0) for each in FREQUENCIES) for part in parts]
    best = searched[np.argsort(-np.concatenate(alone), kind="stable")[:PAIRED_COLUMNS]]
    waves = [_waves(wide.columns.dense(best, rows), frequency) for frequency in FREQUENCIES]

    def best_partners(first: int) -> tuple[FloatArray, IntArray]:
        powers = [_pair_power(score, wave[..., first : first + PAIRS_AT_ONCE], wave[..., first:]) for wave in waves]
        pairs = np.triu(np.max(powers, axis=0), 1)
        return pairs.max(axis=1), first + pairs.argmax(axis=1)

    found = wide.workers.map(best_partners, range(0, len(best), PAIRS_AT_ONCE))
    power, partner = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return [best[:TRIED], *(np.unique(best[[j, partner[j]]]) for j in np.argsort(-power, kind="stable")[:TRIED])]


def _grow(wide: WideSample, chosen: IntArray) -> tuple[IntArray, AdaptiveFit]:
    """The default procedure on these columns, and on any others whose score then stands out among them all."""
    most, bar = min(MOST_COLUMNS, wide.size // ROWS_A_COLUMN), math.sqrt(2 * math.log(wide.width))
    while True:
        columns = wide.columns.dense(chosen)
        fit = wide.fit(columns, AdaptiveSettings(), spread_rows(wide.size, MOST_FITTED), rough=True)
        pull = np.prod(_scores(wide, fit, columns), axis=0)
        ratios = np.abs(wide.columns.products(pull[None])[0])
        ratios[chosen] = 0
        entering = np.argsort(-ratios, kind="stable")[:TRIED]
        entering = entering[ratios[entering] > bar * np.linalg.norm(pull)]
        if not len(entering) or len(chosen) + len(entering) > most:
            return chosen, fit
        chosen = np.r_[chosen, entering]


def searched_start(wide: WideSample, straight: Start, to_beat: float) -> Start | None:
    """A start from a few columns, if their loss, with the price of having found them, is below `to_beat`."""
    size, best, in_best = wide.size, None, np.empty(0, dtype=int)
    if size < TRIED * ROWS_A_COLUMN or not len(wide.columns.searched):
        return None
    for leaders in _leading_sets(wide, _scores(wide, straight.link, np.zeros((size, 1)))[0]):
        if np.isin(leaders, in_best).all():  # they would only grow into it again
            continue
        chosen, fit = _grow(wide, leaders)
        columns = wide.columns.dense(chosen)
        price = PENALTY * fit.link_df + 2 * columns.shape[1] * math.log(wide.width)
        loss = losses_of(wide, fit.predictor(wide.with_columns(columns), wide.workers)).sum() * math.exp(price / size)
        if loss < to_beat:
            to_beat, best, in_best = loss, (columns @ fit.term.index, fit), chosen
    if best is None:
        return None
    return Start(np.tile(best[0], (len(straight.by_fold), 1)), best[1].with_term(index=np.ones(1)))
