"""Pricers for models with jumps, and for lookbacks."""

from ..request import Pricers

PRICERS: Pricers = {}
