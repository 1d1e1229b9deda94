"""Pricers in a fixed frame: stochastic volatility, barriers and compound options."""

from ..request import Pricers

PRICERS: Pricers = {}
