"""The errors that a user is meant to read. The command line prints them without a traceback."""


class DistsepError(Exception):
    """A run could not go on, for the reason that the message gives."""

    exit_code = 1


class InputError(DistsepError, ValueError):
    """A file, an option or a problem is wrong."""

    exit_code = 2


class OracleError(DistsepError):
    """An agent's oracle raised an exception or broke its contract."""

    exit_code = 2


class OutOfTime(Exception):
    """The time limit passed in the middle of a round. Internal: it ends the run in good order."""
