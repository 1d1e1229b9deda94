"""Fitting a one-asset model to a smile's quotes."""

from .fit import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
