"""Draw the papers' surfaces over the spot and the volatility: python examples/volatility_surfaces.py [FOLDER]."""

import sys
from pathlib import Path

from sgwave.studies import surfaces

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
for study in surfaces.STUDIES:
    surfaces.draw(study.name, path := folder / f"{study.name}.png")
    print(path)
