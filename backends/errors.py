"""The errors that reach users."""


class DataError(ValueError):
    """The data cannot be used. The message names the row, column or property at fault."""


class TooLargeError(DataError, MemoryError):
    """The problem needs more memory than this machine has. The message gives the size."""
