"""The sizes at which the code takes another path, and values that bring each within reach of a small table."""

import importlib
import sys

LOWERED = {
    "_adaptive.choice.comparison": {"AMPLE_ROWS": 100},
    "_adaptive.direction.search": {"FIRST_ROWS": 150, "MOST_ROWS": 300},
    "_adaptive.link.cells": {"ORDERED_ROWS": 300},
    "_adaptive.rows.far_rows": {"PILOT_ROWS": 300},
    "_adaptive.rows.working_form": {"SUBSAMPLE_ROWS": 300},
    "_additive.driver": {"SUBSAMPLE_ROWS": 400},
    "_core.matrices": {"LARGE": 300},
    "_data.intake": {"COPIED_ENTRIES": 300},
    "_data.whole_column": {"TRIED_ROWS": 100},
    "_distributed.partitions": {"SLICE_ROWS": 200},
    "_distributed.subsample": {"SUBSAMPLE_ROWS": 400},
    "_families.corner": {"MOST_ROWS": 400},
    "_families.negative_binomial": {"ALPHA_ROWS": 400},
    "_families.positive": {"POWER_ROWS": 400},
    "_fitted.masses": {"MOST_ROWS": 400},
    "_fitted.matching_rows": {"COMPARED_ENTRIES": 300},
    "_fitted.model": {"CHECKED_ROWS": 400},
    "_inference.halves": {"MOST_SCRAMBLED": 300, "FEWEST_CLUSTERS": 40},
    "_inference.intervals": {"MOST_BAND_POINTS": 50},
    "_inference.many_columns": {"MOST_SHIFTS": 2},
    "_inference.refits": {"MOST_ROWS": 400, "MOST_SHARE": 0.25},  # their product is kept
    "_inference.scores": {"MOST_ROWS": 500},
    "_inference.separation": {"FIRST_ROWS": 20},
    "_inference.specification": {"MOST_PRODUCTS": 2},
    "_inference.survival": {"MOST_STRATA": 4},
    "_kernels.parallel": {"BLOCK_ENTRIES": 2048},
    "_paper.split": {"SHORTLIST_ABOVE": 200, "SHORTLIST_ROWS": 300, "MOST_LEFT_OUT": 200},
    "_profiled.fixed_effects": {"DENSE_ENTRIES": 0, "FEW_LEVELS": 0},
    "_profiled.strata": {"MOST_PAIRS": 1000},
    "_regularized.columns": {"SMALL": 300, "MOST_IN_GRAM": 2, "MOST_SEARCHED": 2},
    "_regularized.regression": {"MOST_SOLVED": 2},
    "_regularized.search": {"MOST_ROWS": 300, "MOST_FITTED": 400, "PAIRED_COLUMNS": 2},
    "_regularized.wide": {"SMALL_TABLE": 100},
    "_remainder.pairs": {"MOST_PAIRED": 4, "MOST_SURFACES": 2},
    "_remainder.design": {"HELD_ENTRIES": 1000, "BLOCK_ROWS": 500},
    "_remainder.errors": {"TRIANGLE_STRIP": 7},
    "_remainder.pilot": {"PILOTED_ROWS": 500, "PILOT_ROWS": 300, "RARE_ROWS": 50, "LEVEL_ROWS": 300},
    "_remainder.selection": {"MOST_CURVES": 2, "MOST_PRODUCTS": 9, "MOST_MODIFIERS": 4, "MOST_IN_GROUPS": 9},
    "_report.views": {"MOST_POINTS": 300, "MOST_ACROSS": 2},
}
# Sizes that the table's 800 rows have already passed, or that only refuse a request and have tests of their own.
NOT_LOWERED = {
    "_adaptive.direction.search": {"MOST_ENTRIES"},
    "_adaptive.link.aggregate": {"FEWEST_ROWS"},
    "_adaptive.link.curve": {"NEAREST_ROWS"},
    "_adaptive.link.noise": {"FEWEST_ROWS"},
    "_adaptive.rows.standardising": {"SPARE_ROWS"},
    "_adaptive.rows.working_form": {"RARE_ROWS"},
    "_additive.driver": {"FEWEST_ROWS"},
    "_data.intake": {"MOST_ROWS"},
    "_data.link_groups": {"FEWEST_ROWS"},
    "_distributed.subsample": {"RARE_ROWS"},
    "_families.corner": {"RARE_ROWS", "END_ROWS"},
    "_fitted.fitting": {"THIN_ROWS"},
    "_fitted.survival": {"MOST_ENTRIES"},
    "_inference.joint": {"JOINT_ENTRIES"},
    "_inference.moves": {"FEWEST_ROWS"},
    "_inference.refits": {"SPARE_ROWS"},
    "_paper.split": {"MOST_LEFT_OUT_ENTRIES"},
    "_paper.sphere": {"MOST_ENTRIES"},
    "_profiled.matching": {"MOST_ROWS"},  # test_survival.py lowers it, for sets that are large enough
    "_regularized.driver": {"AMPLE_ROWS"},
    "_regularized.wide": {"FEW_ROWS", "FEWEST_ROWS"},
    "_api.for_r": {"MANY_ENTRIES"},  # R's test-process.R passes it
}


def lower(monkeypatch):
    for module, values in LOWERED.items():
        for name, value in values.items():
            real = getattr(importlib.import_module(f"siagg.{module}"), name)
            for other in [each for key, each in sys.modules.items() if key.startswith("siagg.")]:
                if vars(other).get(name) is real:  # also the modules that imported it by name
                    monkeypatch.setattr(other, name, value)
