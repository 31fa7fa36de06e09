"""Print the requirements of an extra, or with "oldest" or "oldest-build" every lower bound as a pin."""

import re
import sys
from importlib.metadata import requires
from pathlib import Path

from packaging.requirements import Requirement

EVERY = [Requirement(text) for text in requires("siagg") or []]


def of_extra(extra: str) -> list[Requirement]:
    chosen = [item for item in EVERY if item.marker is None or item.marker.evaluate({"extra": extra})]
    nested = [item for own in chosen if own.name == "siagg" for name in own.extras for item in of_extra(name)]
    return [item for item in chosen if item.name != "siagg"] + nested


if __name__ == "__main__":
    if sys.argv[1] == "oldest":
        lines = {f"{item.name}{item.specifier}".replace(">=", "==") for item in of_extra("plot") + of_extra("sklearn")}
    elif sys.argv[1] == "oldest-build":
        build = Path(__file__).parents[1].joinpath("pyproject.toml").read_text().partition("\n\n")[0]
        lines = {f"{name}=={least}" for name, least in re.findall(r'"(\w+)>=([\d.]+)"', build)}
    else:
        lines = {str(item).split(";")[0] for item in of_extra(sys.argv[1])}
    print("\n".join(sorted(lines)))
