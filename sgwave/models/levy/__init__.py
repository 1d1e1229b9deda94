"""Models with jumps."""

MODELS: dict[str, type] = {}
