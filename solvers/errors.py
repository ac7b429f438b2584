"""The one error that is the user's to mend."""


class InputError(ValueError):
    """Bad input or a missing requirement. The message says what was wrong, where, and what to do.

    The command line prints it without a traceback and exits with status 2.
    """
