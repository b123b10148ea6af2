"""The error and the warning that pygrav raises for things a user can mend."""

import warnings


class PygravError(Exception):
    """Bad input or an impossible request. The message names the cause and what to do."""


class PygravWarning(UserWarning):
    """The work went on, but the result deserves a second look."""


def warn(message: str) -> None:
    """Issue a `PygravWarning`; the command line prints it on standard error."""
    warnings.warn(message, PygravWarning, stacklevel=2)
