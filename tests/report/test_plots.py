import itertools

import numpy as np
import pytest
from helpers import fit_arrays, noisy
from matplotlib import pyplot
from numpy.testing import assert_allclose
from saved_models import MODELS, table

import siagg
from siagg import SingleIndex, simulate
from siagg._report.panels import Line, Panel, with_band_cut


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.large
def test_every_kind_of_model_draws_its_link(name):
    results = MODELS[name](table())
    term = {"term": 0} if name == "additive" else {}
    figures = [results.plot_link(), results.plot_weights(**term)]
    figures += [] if name == "small" else [results.plot_diagnostics()]
    for figure in figures:
        figure.canvas.draw()
    z, curve = figures[0].axes[0].lines[0].get_data()
    assert_allclose(curve, results.link(z, **term, group=min(table().g) if name == "groups" else None))


def test_many_rows_are_thinned(rng):
    figure, ax = pyplot.subplots()
    assert fit_arrays(*noisy(rng, np.tanh, 50_000)).plot_link(ax) is figure
    assert len(ax.collections[0].get_offsets()) == 5000


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_views_of_the_paper_s_procedure(d):
    data = simulate.sample(120, d)
    results = SingleIndex(data.y, data.X).fit_split(radius=1)
    assert_allclose(results.plot_temperature().axes[0].lines[0].get_ydata(), results.temperature_path)
    by_direction = results.plot_weights(kind="angle").axes[0].collections[1].get_offsets()[:, 1]
    assert_allclose(by_direction, results.weights.groupby("direction").weight.sum())
    assert_allclose(
        results.plot_weights(kind="smoothness").axes[0].images[0].get_array()[:, 0], results.smoothness_weights
    )
    for figure in (results.plot_weights(), results.plot_weights(kind="rounds"), results.plot_diagnostics()):
        figure.canvas.draw()


def test_views_that_do_not_apply(rng):
    results = fit_arrays(*noisy(rng, np.tanh))
    for kind, cause in [("rounds", "fit_split"), ("sphere", "2 or 3"), ("pie", "kind")]:
        with pytest.raises(siagg.SiaggError, match=cause):
            results.plot_weights(kind=kind)
    with pytest.raises(siagg.UnsupportedError, match="fit_split"):
        results.plot_temperature()


@pytest.mark.filterwarnings("ignore::siagg.InfluenceWarning")
def test_one_far_row_stretches_no_axis(rng):
    x = np.r_[rng.uniform(size=200), 6.0]
    results = siagg.SingleIndex(np.sqrt(x) + 0.1 * rng.normal(size=201), x).fit()
    link, along = results.plot_link().axes[0], results.plot_diagnostics().axes[0]
    assert link.get_xlim()[1] < 1.1 and along.get_xlim()[1] < 1.1
    assert link.get_legend().get_title().get_text() == "1 far row not shown"


def test_a_spike_in_the_band_runs_off_the_picture():
    x, wide = np.linspace(0, 1, 5), np.array([0.1, 0.1, 50, 0.1, 0.1])
    panel = Panel("", "", "", [Line(x, x, outer_lower=x - wide, outer_upper=x + wide)], x, x)
    assert with_band_cut(panel).y_limits.tolist() == [-0.5, 1.5]
    narrow = Panel("", "", "", [Line(x, x, outer_lower=x - 0.1, outer_upper=x + 0.1)], x, x)
    assert with_band_cut(narrow).y_limits is None


def test_long_numbers_along_an_axis_do_not_touch(rng):
    longitude = rng.uniform(-121.55, -120.8, 200)
    figure = SingleIndex(1e5 * (longitude + rng.normal(size=200) / 9), longitude[:, None]).fit().plot_link()
    figure.set_figwidth(5.25)  # as in a row of two
    figure.canvas.draw()
    boxes = [tick.get_window_extent() for tick in figure.axes[0].get_xticklabels()]
    assert all(left.x1 + 3 < right.x0 for left, right in itertools.pairwise(boxes))
