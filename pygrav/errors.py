"""The error and the warning that pygrav raises for things a user can mend."""

import warnings
from contextvars import ContextVar

collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
"""Where warnings go instead while a task runs for a user in another process."""


class PygravError(Exception):
    """Bad input or an impossible request. The message names the cause and what to do."""


class PygravWarning(UserWarning):
    """The work went on, but the result deserves a second look."""


def warn(message: str) -> None:
    """Issue a `PygravWarning`; the command line prints it on standard error."""
    if (messages := collected.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, PygravWarning, stacklevel=2)
