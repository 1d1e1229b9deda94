"""The exceptions and warnings that users catch."""

_LONGEST_MESSAGE = 800  # characters: a few lines


def shortened(text: str, longest: int) -> str:
    """A text that is too long loses its middle. Its start says where the fault is, and its end what to do."""
    if len(text) <= longest:
        return text
    return f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"


class InputError(ValueError):
    """Bad input. The message names the field, its value and what is allowed, in a few lines whatever the input."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(shortened(part, _LONGEST_MESSAGE) if isinstance(part, str) else part for part in parts))


class BackendError(RuntimeError):
    """The requested back end cannot run here, or its device ran out of memory."""


class AccuracyWarning(UserWarning):
    """A result misses the tolerance that was asked for."""


class InputWarning(UserWarning):
    """Input is allowed, but is probably a slip."""


class WorkerWarning(RuntimeWarning):
    """An executor lost some work, which was then done in the calling process."""


class SolverError(ArithmeticError):
    """A linear solve did not reach its tolerance."""
