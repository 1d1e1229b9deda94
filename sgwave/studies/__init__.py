"""Convergence runs. Any module here adds named studies by listing them in a top-level `STUDIES`; see `study.Study`."""

from .convergence import Convergence, converge
from .study import Run, Solved, Study, named_studies

__all__ = ["Convergence", "Run", "Solved", "Study", "converge", "named_studies"]
