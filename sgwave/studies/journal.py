"""The finished runs of a CSV file, kept beside it so that an interrupted study can resume."""

import csv
import json
from itertools import count
from pathlib import Path
from typing import Any

from .._version import __version__
from ..display.files import write_file
from ..errors import InputError
from ..text import read_bytes, read_text
from .measuring import Record
from .study import Run, Study

_LARGEST = 2**30


class Journal:
    """Holds the sampled values too, which a comparison with the finest run needs.

    Runs of another study, job or release are kept but never used. Deleting the CSV file starts afresh.
    """

    def __init__(self, table: Path, study: Study) -> None:
        self._path = table.with_name(table.name + ".runs")
        self._table = table
        self._study = study
        self._records: dict[str, Record] = {}
        if table.exists() and self._path.exists():
            try:
                saved: Any = json.loads(read_text(self._path, _LARGEST))
                self._records = {key: Record(**fields) for key, fields in saved.items()}
            except (ValueError, TypeError, AttributeError, RecursionError):
                raise InputError(f"{self._path}: not a record of convergence runs; delete it to start afresh") from None

    def _key(self, run: Run) -> str:
        return json.dumps([__version__, self._study.name, self._study.fingerprint, *run])

    def get(self, run: Run) -> Record | None:
        """The run's record, if it has finished."""
        return self._records.get(self._key(run))

    def add(self, run: Run, record: Record) -> None:
        """Save a run."""
        self._records[self._key(run)] = record
        write_file(self._path, json.dumps({key: entry._asdict() for key, entry in self._records.items()}).encode())

    def keep_old_table(self) -> None:
        """Before rows.csv is rewritten, copy it to rows.old-1.csv or the next free number, if rows would be lost."""
        if not self._table.exists():
            return
        content = read_bytes(self._table, _LARGEST)
        if self._can_rebuild(content):
            return
        names = (self._table.with_stem(f"{self._table.stem}.old-{number}") for number in count(1))
        write_file(next(name for name in names if not name.exists()), content)

    def _can_rebuild(self, table: bytes) -> bool:
        """Whether each row is a saved run of this release. A row names no release, but its time tells which run."""
        prefix = json.dumps([__version__]).removesuffix("]")
        times = {str(record.seconds) for key, record in self._records.items() if key.startswith(prefix)}
        try:
            return all(row.get("seconds") in times for row in csv.DictReader(table.decode().splitlines()))
        except (UnicodeDecodeError, csv.Error):
            return False
