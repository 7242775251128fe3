"""The exception for input that the caller must correct."""


class InputError(ValueError):
    """A problem, file or option is malformed. The message names the place and the cause."""
