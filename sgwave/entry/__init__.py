"""The calls that users make. Each checks its arguments, and hands `pricing` a request and the engines."""

from . import vanillas  # noqa: F401  (it hands the solver down to market data)
