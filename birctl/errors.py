"""What birctl raises and warns with."""


class BirctlError(Exception):
    """A failure whose message gives the place, the cause and the remedy."""


class DataError(BirctlError, ValueError):
    """The data cannot be read or cannot answer the question, or I/O failed. Exit code 1."""


class UsageError(BirctlError, ValueError):
    """An option is malformed or does not go with the others. Exit code 2."""


class BirctlWarning(UserWarning):
    """Something that may make a result wrong or incomplete."""


def missing_library(error: ImportError, place: str = "") -> DataError:
    """A fault of the installation, which must not pass for one of the data."""
    library = (error.name or "").partition(".")[0]
    cause = " ".join(str(error).split())[:200]
    needs = f"the library {library}" if library else "a library"
    return DataError(
        f"{place + ': ' if place else ''}birctl needs {needs} here, and cannot import it "
        f"({cause}); install it with pip, or install birctl again"
    )
