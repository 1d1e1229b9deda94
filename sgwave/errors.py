"""The exceptions and warnings that users catch."""


class InputError(ValueError):
    """Bad input. The message names the field, its value and what is allowed."""


class BackendError(RuntimeError):
    """The requested back end cannot run here, or its device ran out of memory."""


class AccuracyWarning(UserWarning):
    """A result misses the tolerance that was asked for."""


class WorkerWarning(RuntimeWarning):
    """An executor lost some work, which was then done in the calling process."""


class SolverError(ArithmeticError):
    """A linear solve did not reach its tolerance."""
