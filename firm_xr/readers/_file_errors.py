"""The errors for a file that cannot be used. The class tells `sources` whether to pass over it.

A reader's messages speak of "it", as in "it has no rows". The file's name is put in front of them
by `with_file_name`, in the one place that opened the file.
"""

from __future__ import annotations

from collections.abc import Iterable

from firm_xr._errors import InputError, advice_of
from firm_xr.options import Advice


class UnreadableFileError(InputError):
    """A file that is damaged, or is not what its neighbours are. `skip_bad` passes over it."""

    def __init__(
        self, *args: object, advice: Iterable[Advice] = (), names_file: bool = False
    ) -> None:
        super().__init__(*args, advice=advice)
        # Whether the message already says which file it is about.
        self.names_file = names_file


class UnsupportedError(UnreadableFileError):
    """A file in no format that is read, as against a damaged one."""


class NotInFileError(UnreadableFileError):
    """A sound file without the field that is asked for, as a run's first is without its rain."""


class NotSelectedError(UnreadableFileError):
    """A sound file that holds only what `select` leaves out, as when each level has a file."""


class NoDataError(UnreadableFileError):
    """Text with no table of dated rows at all, such as a licence among the data."""


def with_file_name(error: InputError, name: object) -> UnreadableFileError:
    """The error as one about a file, with the file's name in front unless it has that already."""
    if isinstance(error, UnreadableFileError) and error.names_file:
        return error
    error_class = type(error) if isinstance(error, UnreadableFileError) else UnreadableFileError
    return error_class(f"{name}: {error}", advice=advice_of(error), names_file=True)


def unreadable_file_error(path: object, error: BaseException) -> UnreadableFileError:
    """The error to raise in place of one from the system or from a format's library."""
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return UnreadableFileError(
        f"{path} cannot be read: {cause}", advice=advice_of(error), names_file=True
    )
