import os
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import siagg

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["RETICULATE_PYTHON"] = sys.executable
LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH", "")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True)
def own_libraries(monkeypatch):
    """rpy2 puts R's folders on this path, where a child process would find the system's libpython and not its own."""
    monkeypatch.setenv("LD_LIBRARY_PATH", LIBRARY_PATH)


@pytest.fixture
def rng():
    return np.random.default_rng(1973)


@pytest.fixture
def xy(rng):
    X = rng.normal(size=(240, 3))
    z = X @ [2 / 3, -1 / 3, 2 / 3]
    return X, z + np.sin(2 * z) + 0.3 * rng.normal(size=240)


@pytest.fixture
def frame(xy, rng):
    X, y = xy
    data = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        g=rng.choice(["north", "south", "west"], 240), w=rng.normal(size=240), n=rng.integers(1, 4, 240)
    )
    data["y"] = y + 0.5 * (data.g == "west") + 0.4 * data.w
    return data.assign(event=rng.logistic(size=240) < 1.5 * y, visits=rng.poisson(np.exp(0.5 + 0.5 * y)))


@pytest.fixture
def air_model():
    return siagg.SingleIndex.from_formula("np.cbrt(ozone) ~ temperature + wind + radiation", siagg.datasets.load_air())


@pytest.fixture(params=["fit", "fit_split"])
def fit(request):
    """Either procedure, as a function of a model."""
    if request.param == "fit":
        return lambda model, **options: model.fit(**options)
    return lambda model, **options: model.fit_split(temperature=1, smoothness=(2, 4), radius=0.5, **options)


@pytest.fixture(scope="session")
def r():
    """Evaluates R code with NumPy arrays as named arguments. Without R it fails, and does not skip."""
    from rpy2 import robjects

    def to_r(value):
        value = np.asarray(value)
        vector = (robjects.BoolVector if value.dtype == bool else robjects.FloatVector)(value.ravel("F").tolist())
        return robjects.r.matrix(vector, nrow=len(value)) if value.ndim == 2 else vector

    def from_r(value):
        if isinstance(value, robjects.ListVector):
            return {name: from_r(item) for name, item in zip(value.names, value, strict=True)}
        return np.array(value)

    def run(code, **arguments):
        return from_r(robjects.r(f"function({', '.join(arguments)}) {{ {code} }}")(*map(to_r, arguments.values())))

    return run
