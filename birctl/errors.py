"""What birctl raises and warns with."""


class BirctlError(Exception):
    """A failure whose message gives the place, the cause and the remedy."""


class DataError(BirctlError, ValueError):
    """The data cannot be read or cannot answer the question, or I/O failed. Exit code 1."""


class UsageError(BirctlError, ValueError):
    """An option is malformed or does not go with the others. Exit code 2."""


class BirctlWarning(UserWarning):
    """Something that may make a result wrong or incomplete."""
