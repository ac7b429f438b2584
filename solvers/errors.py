"""The one error that is the user's to mend, and the one warning."""


class InputError(ValueError):
    """Bad input or a missing requirement. The message says what was wrong, where, and what to do.

    The command line prints it without a traceback and exits with status 2.
    """


class InputWarning(UserWarning):
    """Input that can be used, but may not be what the user takes it for."""
