"""What the readers, and the search for files, need from the place where the files are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO, Literal, Protocol, overload

# A special file is a pipe, a socket or a device. Reading one may block for ever.
PathKind = Literal["file", "folder", "special", "missing"]
# The file in an Icechunk repository that names its latest snapshot.
ICECHUNK_BRANCH = "refs/branch.main/ref.json"
# The start of a store's stamp, if that would not change when only a chunk did.
METADATA_STAMP = "metadata-"


class ByteView(Protocol):
    """A whole file that is indexed, sliced and searched as `bytes` are, and read only as needed."""

    def __len__(self) -> int: ...

    @overload
    def __getitem__(self, position: int, /) -> int: ...

    @overload
    def __getitem__(self, span: slice, /) -> bytes: ...

    def find(self, wanted: bytes, start: int, /) -> int:
        """Where `wanted` next occurs, or -1."""


class Storage(Protocol):
    """A place that holds files, such as the local disk. Links are followed throughout."""

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], width: int = 16
    ) -> Iterator[Any]:
        """Apply a function that reads, in order. Where reads wait, `width` run at once."""

    def kind(self, path: Path) -> PathKind:
        """What is at the path. A broken link is "missing"."""

    def expand(self, pattern: str) -> Path:
        """A path or a glob as the user wrote it, with shorthand such as `~` spelt out."""

    def glob(self, pattern: Path) -> Iterator[Path]:
        """The files and folders that match. `**` stands for any depth of folders."""

    def walk(self, folder: Path) -> Iterator[tuple[str, list[str], list[str]]]:
        """Each folder from the top down, with the names of its subfolders and of its files.

        As with `os.walk`, remove a name from the subfolders to keep the walk out of it.
        """

    def absolute_path(self, path: str | Path) -> str:
        """The path in a form that does not depend on the working folder."""

    def real_path(self, path: str | Path) -> str:
        """The one path that is the same for a file and for all links to it."""

    def stamp(self, path: str | Path) -> str:
        """Text that changes whenever the file does, or any file in the folder."""

    def size(self, path: Path) -> int:
        """The number of bytes in a file."""

    def read_range(self, path: Path, start: int, stop: int) -> bytes:
        """The bytes from `start` up to `stop`, or as many of them as the file has."""

    def open(self, path: Path) -> BinaryIO:
        """A stream of the file's bytes, which can seek."""

    def byte_view(self, path: Path) -> AbstractContextManager[ByteView]:
        """The bytes of a file that is not empty, for many small reads."""

    def local_path(self, path: Path) -> Path:
        """A path on the local disk with the same content, for libraries that open it themselves."""
