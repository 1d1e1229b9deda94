"""Stochastic-volatility models."""

MODELS: dict[str, type] = {}
