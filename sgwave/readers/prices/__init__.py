"""Tables of past prices. `read_closes` gives each asset's on its own dates, and `read_history` on the common ones."""

from .history import History, read_closes, read_history
from .series import Series

__all__ = ["History", "Series", "read_closes", "read_history"]
