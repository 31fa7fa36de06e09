"""The manual says what the code does."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import siagg

ROOT = Path(__file__).parents[1]
README, REFERENCE, READING = (
    (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md", "docs/results.md")
)
NUMBER = r"-?\d+\.?\d*"


def blocks(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL))


def output(command, language, folder):
    (folder / "snippets").write_text(blocks(language), encoding="utf-8")
    return subprocess.check_output([command, "snippets"], cwd=folder, text=True)


def numbers(text):
    return [float(number) for number in re.findall(NUMBER, text)]


def row(name, table):
    return numbers(re.search(rf"^{name} (.*)", table, re.MULTILINE)[1])


def test_python_prints_what_the_readme_shows(tmp_path):
    printed, shown = output(sys.executable, "python", tmp_path), blocks("text")
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    assert_allclose(numbers(printed), numbers(shown), rtol=0.005, atol=0.011)  # a last digit may differ by machine


@pytest.mark.r
def test_r_prints_the_same_slopes(tmp_path):
    printed = output("Rscript", "r", tmp_path)
    for in_r, in_python in [("Temp", "temperature"), ("Wind", "wind"), ("Solar.R", "radiation")]:
        assert_allclose(row(in_r, printed)[1:3], row(in_python, blocks("text"))[:2], rtol=0.005)  # R's index is first


def test_what_the_readme_says_of_least_squares():
    line = smf.ols("ozone ~ temperature + wind + radiation", siagg.datasets.load_air()).fit()
    assert f"least squares explains {line.rsquared:.0%}" in README
    assert (line.fittedvalues < 0).sum() == 5


def test_every_public_name_has_a_line():
    warnings = {name for name in siagg.__all__ if name.endswith("Warning")} - {"SiaggWarning"}
    classes = [siagg.SingleIndex, siagg.AdditiveIndex, siagg.SingleIndexResults, siagg.AdditiveIndexResults]
    members = {name for each in classes for name, _ in inspect.getmembers(each)}
    names = {name for name in {*siagg.__all__, *members} - warnings if not name.startswith("_")}
    assert [name for name in sorted(names) if f"`{name}`" not in REFERENCE] == []
    assert [name for name in sorted(warnings) if f"`{name}`" not in READING] == []
