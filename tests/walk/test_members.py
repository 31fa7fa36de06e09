"""Every public member of every kind of model answers, or refuses as documented, on both sides of each threshold."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import thresholds
from walked_members import expected_refusals, numbers_in, walk
from walked_models import KINDS, table

import siagg

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::siagg.SiaggWarning", "ignore:More than 20 figures"),
]
# Shrunken fits leave the columns for errors empty.
EFFECTS = {"average_difference", "average_effects", "effect_curve", "get_margeff"}


def checked_walk(kind, data, folder, brief=False):
    results = kind.fit(data)
    found = walk(results, kind, data, folder / "model", brief)
    refused = {name for name, value in found.items() if isinstance(value, siagg.UnsupportedError)}
    assert refused == expected_refusals(results, kind) & found.keys()
    for name in found.keys() - refused:
        finite = np.isfinite(numbers_in(found[name]))
        assert finite.any() if name in EFFECTS and kind.procedure != "fit" else finite.all(), name
    assert not re.search(r"\bnan\b", str(found["summary"]))
    np.testing.assert_allclose(found["save"], found["predict"])
    np.testing.assert_allclose(found["remove_data"], found["predict"])
    return {name: value for name, value in found.items() if name not in refused}


def assert_alike(first, second, effects, errors):
    """The effect of age differs by under a share of itself, and the errors by under a factor."""
    assert np.corrcoef(np.asarray(first["fittedvalues"]), np.asarray(second["fittedvalues"]))[0, 1] > 0.97
    if "average_difference" in first:
        one, other = (each["average_difference"].summary_frame().iloc[0] for each in (first, second))
        assert one.estimate == pytest.approx(other.estimate, rel=effects)
    if "bse" in first:
        assert 1 / errors < one.se / other.se < errors
        assert np.abs(np.log(first["bse"] / second["bse"])).max() < np.log(errors)


@pytest.mark.parametrize("name", KINDS)
def test_both_sides_of_the_thresholds_give_alike_answers(name, monkeypatch, tmp_path):
    data = table(800)
    below = checked_walk(KINDS[name], data, tmp_path, brief=True)
    thresholds.lower(monkeypatch)
    assert_alike(below, checked_walk(KINDS[name], data, tmp_path), effects=0.1, errors=1.5)


@pytest.mark.large
@pytest.mark.parametrize("name", KINDS)
def test_the_real_sizes_give_finite_answers_near_the_truth(name, tmp_path):
    kind, data = KINDS[name], table(30_000 if name == "split" else 70_000)  # past its own largest threshold
    found = checked_walk(kind, data, tmp_path, brief=name not in ("plain", "panel"))
    if "treated" in kind.formula and kind.formula.startswith(("y", "visits", "spend", "Surv", "case")):
        assert found["params"]["treated"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.large
def test_errors_past_the_largest_threshold_fall_as_the_root_of_the_rows():
    kind, data = KINDS["panel"], table(256_000)
    ratio = kind.fit(data.iloc[:4000]).as_slopes().bse / kind.fit(data).as_slopes().bse
    np.testing.assert_allclose(ratio, 8, rtol=0.25)


def test_no_size_in_the_code_escapes_the_walk():
    root, missed = Path(siagg.__file__).parent, []
    for path in root.rglob("*.py"):
        module = ".".join(path.relative_to(root).with_suffix("").parts)
        known = {*thresholds.LOWERED.get(module, ()), *thresholds.NOT_LOWERED.get(module, ())}
        assignments = [
            node for node in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(node, ast.Assign)
        ]
        names = {name for node in assignments for name in re.findall(r"\w+", ast.unparse(node.targets[0]))}
        missed += [f"{module}.{name}" for name in names - known if name.endswith(("_ROWS", "_ENTRIES"))]
    assert missed == []
