"""Fit the 1973 New York air-quality data, print the summary and draw the link."""

from pathlib import Path

import siagg

air = siagg.datasets.load_air()
results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind + radiation", air).fit()
print(results.summary())

picture = Path("build", "air.png")
picture.parent.mkdir(exist_ok=True)
results.plot_link().savefig(picture, dpi=110)
print(f"\nThe link is drawn in {picture}.")
