"""The README's analysis: wages in 1976, their effects, and where the table leaves the model."""

from pathlib import Path

import siagg

wages = siagg.datasets.load_wages()
results = siagg.SingleIndex.from_formula("wage ~ education + experience + female", wages).fit()
print(results.summary(), results.average_effects().summary(), results.departures(), sep="\n\n")

picture = Path("build", "link.png")
picture.parent.mkdir(exist_ok=True)
results.plot_link().savefig(picture, dpi=110)
print(f"\nThe link is drawn in {picture}.")
