"""Tables of past prices, as people have them, read into prices on common dates."""

from .prices import History, HistoryWarning, read_history

__all__ = ["History", "HistoryWarning", "read_history"]
