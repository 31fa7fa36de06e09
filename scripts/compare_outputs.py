"""Records what every kind of model reports, and compares two records: a check that a change has held the numbers.

    python scripts/compare_outputs.py before.pickle               # at one commit
    python scripts/compare_outputs.py after.pickle before.pickle  # at another

A line is printed for each fit that has moved. Estimates are compared in their standard errors, and errors as ratios.
"""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "walk"))
import test_combinations as options
from walked_models import KINDS, table

Record = dict[str, tuple[Any, Any]]  # some estimates and their errors, by what they are of


def fits() -> Iterator[tuple[str, Callable[[], Any], str]]:
    """Each fit's name, what makes it, and one of its variables."""
    for rows in (160, 6000):
        data = options.table(rows)
        for pair in options.pairs():
            if frozenset(pair) not in options.refused_pairs() and (rows < 1000 or "fit_split" not in pair):
                yield f"{' + '.join(pair)}, {rows} rows", partial(options.fitted, data, *pair), "a"
    for rows in (800, 40_000):
        data = table(rows)
        for name, kind in KINDS.items():
            if rows < 1000 or kind.procedure == "fit":
                yield f"{name}, {rows} rows", partial(kind.fit, data), "x1" if kind.source == "sparse" else "age"


def reported(results: Any, variable: str) -> Record:
    fitted = np.asarray(results.fittedvalues)[:200]
    found = {"fitted": (fitted, np.full(len(fitted), np.nanstd(fitted)))}
    if not results._fitted.has_errors:
        return found
    found["slopes"] = results.as_slopes().params.to_numpy(), results.as_slopes().bse.to_numpy()
    if results._fitted.sample is not None:
        effects, means = results.average_effects(variable, debias=False).summary_frame(), results.get_prediction()
        found["effects"] = effects.estimate.to_numpy(), effects.se.to_numpy()
        found["means"] = np.asarray(means.predicted_mean)[:200], np.asarray(means.se_mean)[:200]
    return found


def moves(new: Record, old: Record) -> dict[str, float]:
    """The largest moves; of the many rows' means, the typical one."""
    found = {}
    for name, (values, errors) in old.items():
        summary = np.nanmedian if name in ("fitted", "means") else np.nanmax
        found[name] = summary(np.abs(new[name][0] - values) / errors.clip(1e-300))
        found[f"{name} se"] = summary(np.abs(new[name][1] / errors.clip(1e-300) - 1))
    del found["fitted se"]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record = {name: reported(fit(), variable) for name, fit, variable in fits()}
    Path(sys.argv[1]).write_bytes(pickle.dumps(record))
    for path in sys.argv[2:]:
        earlier = pickle.loads(Path(path).read_bytes())
        found = pd.DataFrame({name: moves(record[name], earlier[name]) for name in earlier}).T
        moved = found[found.max(axis=1) > 1e-8]
        print(moved.to_string(float_format="{:.2g}".format), f"{len(moved)} of {len(found)} fits moved", sep="\n")
