"""A user's names stay text in every table and picture."""

import csv
import html

import pytest

from siagg import SingleIndex

pytestmark = pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")
NAMES = ["(0, 9]", "=SUM(A1)", "<b>bold</b>"]


@pytest.fixture
def results(frame):
    return SingleIndex(frame.y.rename("@pay"), frame[["a", "b", "c"]].set_axis(NAMES, axis=1)).fit()


@pytest.mark.parametrize("table", [lambda fit: fit.summary(), lambda fit: fit.get_margeff().summary()])
def test_names_stay_in_one_cell_and_are_neither_formulas_nor_tags(results, table):
    cells = [cell.strip() for line in csv.reader(table(results).as_csv().splitlines()) for cell in line]
    assert "(0, 9]" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert html.escape(NAMES[2]) in table(results).as_html()
    assert NAMES[2] not in table(results).as_html()


def test_dollars_and_underscores_in_legends_are_drawn_as_they_are(frame):
    groups = frame.g.map({"north": "_under $5_", "south": "$5_to_$", "west": "$^$"}).rename("pay_$_or_$")
    results = SingleIndex(frame.y, frame[["a", "b", "c"]], link_by=groups).fit()
    for figure in (results.plot_link(), results.plot_contrast("$^$"), results.plot_effect("a", by=groups)):
        figure.canvas.draw()
    legend = results.plot_link().axes[0].get_legend()
    assert sum("under" in text.get_text() for text in legend.get_texts()) == 1
