"""Draw the papers' surfaces over the spot and the volatility: python examples/volatility_surfaces.py [FOLDER]."""

import sys
from pathlib import Path

import sgwave as sg

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
for name in ("2004-figures-3-4", "2004-figure-5", "2004-figure-6", "2008-figure-4"):
    sg.converge(name, levels=[3], plot=(path := folder / f"{name}.png"))
    print(path)
