"""The exceptions that the package raises on purpose."""


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy."""


class AmbiguousInputError(InputError):
    """A file can be read in several ways, and an argument must pick one.

    Parameters
    ----------
    message : str
        What is ambiguous and how to settle it.
    argument : str
        The keyword argument that settles it.
    choices : dict
        Values for that argument, keyed by a description fit for a dialog.
    """

    def __init__(self, message: str, argument: str, choices: dict[str, object]) -> None:
        super().__init__(message)
        self.argument = argument
        self.choices = choices

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.argument, self.choices)


class Cancelled(Exception):
    """Raised by a progress observer to stop the work that it watches."""
