"""Structured notes: their terms, their life so far, and the timeline of what is left."""

from .note import Note
from .parts import Calls, Coupons, KnockIn

__all__ = ["Calls", "Coupons", "KnockIn", "Note"]
