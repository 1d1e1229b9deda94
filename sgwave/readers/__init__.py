"""All reading of users' tables: one core, and thin readers of prices, curves, quotes and notes. See `core`."""

from .core import HistoryWarning
from .prices import History, read_history

__all__ = ["History", "HistoryWarning", "read_history"]
