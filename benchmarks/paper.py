"""The simulation study of Gaïffas and Lecué (2007): python benchmarks/paper.py [SAMPLES]"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import siagg
from siagg import simulate

SIZES, DIMENSIONS = [100, 200, 400], [2, 3, 4]
TEMPERATURES = [0.1, 0.5, 0.7, 1.0, 1.5, 2.0]
# The paper's Tables 1 to 3, in thousandths: the temperatures above, ERM, and the cross-validated temperature.
PUBLISHED = pd.DataFrame(
    np.array(
        [
            [26, 17, 15, 14, 14, 15, 34, 15],
            [15, 9, 8, 8, 9, 11, 27, 9],
            [6, 5, 4, 5, 6, 7, 16, 5],
            [29, 21, 19, 18, 17, 18, 37, 20],
            [16, 10, 10, 9, 9, 10, 26, 10],
            [7, 6, 5, 5, 6, 7, 17, 6],
            [38, 27, 21, 19, 17, 17, 38, 20],
            [19, 13, 12, 12, 13, 14, 31, 13],
            [9, 6, 5, 5, 6, 7, 17, 6],
        ]
    )
    / 1000,
    pd.MultiIndex.from_product([DIMENSIONS, SIZES], names=["d", "n"]),
    [*map(str, TEMPERATURES), "ERM", "cv"],
)


def literal(model: siagg.SingleIndex, data: simulate.Simulated, **options: object) -> siagg.SingleIndexResults:
    """The procedure as printed, with the noise level known."""
    return model.fit_split(**{"sigma": data.sigma, "rescale": False, "n_jobs": 1} | options)


def default(model: siagg.SingleIndex, data: simulate.Simulated) -> siagg.SingleIndexResults:
    return model.fit(n_jobs=1)


TABLE_METHODS = {str(T): partial(literal, temperature=T) for T in TEMPERATURES}
TABLE_METHODS |= {"ERM": partial(literal, temperature=30), "cv": literal, "fit": default}

# Other things that the paper could mean, each a change to the literal procedure at T = 1.
at_one = partial(literal, temperature=1)
READINGS = {
    "as printed": at_one,
    "σ estimated": partial(at_one, sigma=None),
    "σ² for σ in the bandwidth": lambda model, data: at_one(model, data, sigma=data.sigma**2),
    "no truncation": partial(at_one, bound=1e6),
    "degree 3": partial(at_one, degree=3),
    "risk as a mean": lambda model, data: literal(model, data, temperature=4 / len(data.y)),
    "5 splits averaged": partial(at_one, splits=5),
}


def tables(samples: int) -> pd.DataFrame:
    """Mean errors: a row a cell; a column a kind of error and a method."""
    runs = simulate.study(TABLE_METHODS, n=SIZES, d=DIMENSIONS, reps=samples, n_jobs=-1)
    return runs.pivot_table(["mise", "error"], ["d", "n"], "method", sort=False)


def readings(samples: int) -> pd.DataFrame:
    """Each reading's MISE over the paper's at T = 1, for two regressors."""
    study = partial(simulate.study, n=SIZES, d=2, reps=samples, n_jobs=-1)
    noisier = study({"noise as printed, rms / √5": at_one}, rsnr=np.sqrt(5))
    mise = pd.concat([study(READINGS), noisier]).pivot_table("mise", "method", "n", sort=False)
    return mise / PUBLISHED.loc[2, "1.0"]


def side_by_side(errors: pd.DataFrame) -> pd.DataFrame:
    shown = ["1.0", "cv", "ERM"]
    parts = {
        "paper": PUBLISHED[shown],
        "design": errors["mise"][[*shown, "fit"]],
        "fresh": errors["error"][[*shown, "fit"]],
    }
    return pd.concat(parts, axis=1).rename(columns={"1.0": "T = 1"})


if __name__ == "__main__":
    from common import show

    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    errors = tables(count)
    table = side_by_side(errors)
    table.index, table.columns = [f"d {d}, n {n}" for d, n in table.index], list(map(": ".join, table.columns))
    show(f"Mean squared error over {count} samples", table.round(4))
    show("MISE at each temperature", errors["mise"].round(4))
    show("Readings: MISE over the paper's, d = 2, T = 1", readings(count))
