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
    return numbers(re.search(f"{name} (.*)", table)[1])


def test_python_prints_what_the_readme_shows(tmp_path):
    printed, shown = output(sys.executable, "python", tmp_path), blocks("text")
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    assert_allclose(numbers(printed), numbers(shown), rtol=0.005, atol=0.011)  # a last digit may differ by machine


@pytest.mark.r
def test_r_prints_the_same_effects(tmp_path):
    printed = output("Rscript", "r", tmp_path)
    for name in ("education +dY/dX", "experience +dY/dX", "female +1 - 0"):
        assert_allclose(row(name, printed)[:2], row(name, blocks("text"))[:2], rtol=0.005)


def test_what_the_readme_says_of_least_squares():
    line = smf.ols("wage ~ education + experience + female", siagg.datasets.load_wages()).fit()
    assert f"{100 * line.params['experience']:.0f} cents, as least squares does" in README


def test_every_public_name_has_a_line():
    warnings = {name for name in siagg.__all__ if name.endswith("Warning")} - {"SiaggWarning"}
    classes = [siagg.SingleIndex, siagg.AdditiveIndex, siagg.SingleIndexResults, siagg.AdditiveIndexResults]
    members = {name for each in classes for name, _ in inspect.getmembers(each)}
    names = {name for name in {*siagg.__all__, *members} - warnings if not name.startswith("_")}
    assert [name for name in sorted(names) if f"`{name}`" not in REFERENCE] == []
    assert [name for name in sorted(warnings) if f"`{name}`" not in READING] == []


@pytest.mark.r
def test_r_s_help_has_every_warning():
    page = (ROOT / "r-wrapper/man/siagg-warnings.Rd").read_text(encoding="utf-8").replace("_", "")
    kinds = {name.removesuffix("Warning").lower() for name in siagg.__all__ if name.endswith("Warning")} - {"siagg"}
    assert [kind for kind in sorted(kinds) if f"{{{kind}}}" not in page] == []
