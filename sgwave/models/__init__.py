"""Market models: frozen data that checks itself."""

from .black_scholes import BlackScholes

Model = BlackScholes

MODELS: dict[str, type[Model]] = {"black-scholes": BlackScholes}

__all__ = ["MODELS", "BlackScholes", "Model"]
