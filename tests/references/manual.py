"""The pages of the manual, their examples, and the files that those take for granted."""

import re
import shutil
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def reader_folder(folder):
    """With examples/, the job.toml of docs/cli.md, a book of jobs and a file of prices."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    (folder / "book").mkdir(exist_ok=True)
    for name in ("job.toml", "book/first.toml", "book/second.toml"):
        (folder / name).write_text(blocks(ROOT / "docs" / "cli.md", "toml")[0], "utf-8")
    days = np.busday_offset("2024-01-01", np.arange(253))
    prices = [150, 60] * np.exp(np.random.default_rng(0).normal(0, 0.015, (253, 2)).cumsum(axis=0))
    rows = (f"{day},{first:.2f},{second:.2f}\n" for day, (first, second) in zip(days, prices, strict=True))
    (folder / "prices.csv").write_text("Date,AAPL,KO\n" + "".join(rows))
    return folder
