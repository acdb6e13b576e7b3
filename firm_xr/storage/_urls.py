"""URLs as paths, and the secrets that go with them.

When a source's options are read, each URL loses its query string and any password. Those go with
the `storage_options` into a `StorageAccess`, which is never printed. All other code sees only the
public part of a URL, and so cannot put a secret in a message or a file.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, Self, cast
from uuid import uuid4

from firm_xr._errors import BadValuesError, InputError

# pathlib leaves one slash of the two.
_SCHEME = re.compile(r"(https?|s3|gs|gcs)://?", re.IGNORECASE)


class FetchError(BadValuesError):
    """A request that failed. Unlike a damaged file it is never skipped, or taken as missing."""

    status: int | None = None


class UrlPath(PurePosixPath):
    """A URL that has a name, a suffix and a parent, as a file's path does."""

    def __str__(self) -> str:
        return super().__str__().replace(":/", "://", 1)

    def absolute(self) -> Self:
        return self


def is_url(path: str | PurePath) -> bool:
    return _SCHEME.match(str(path)) is not None


def as_path(path: str | PurePath) -> Path:
    """A file's path or a URL, in the form that a `Storage` takes."""
    return cast(Path, UrlPath(path)) if is_url(path) else Path(path)


def public_url(path: str) -> str:
    """A URL without its user, password and query string. Any other path is left as it is."""
    if "://" not in path:
        return path
    scheme, rest = path.split("://", 1)
    if scheme.lower() not in ("s3", "gs", "gcs"):  # in a bucket, "?" is a wildcard
        rest = re.split(r"[?#]", rest)[0]
    return f"{scheme.lower()}://{re.sub(r'^[^/]*@', '', rest)}"


class StorageAccess:
    """All that is private about how one source's URLs are reached.

    It is no dataclass, since `asdict` would copy a dataclass's fields into the results.
    """

    def __init__(
        self, options: Mapping[str, Any] | None = None, given_urls: Mapping[str, str] | None = None
    ) -> None:
        self.options = dict(options or {})
        # Each web address as the user gave it, by its public form.
        self.given_urls = dict(given_urls or {})
        # It is new for each job, so that what one job learnt of a server is not trusted by another.
        self._identity = uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StorageAccess) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return "<not shown>"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def taking_secrets(self, paths: Iterable[str]) -> tuple[StorageAccess, tuple[str, ...]]:
        """An access that also holds these paths' secrets, and the paths without them."""
        given_urls, public_paths = dict(self.given_urls), []
        for path in paths:
            if "://" in path and not is_url(path):
                raise InputError(
                    f"{public_url(path)} cannot be read: a URL must start with https://, http://, "
                    "s3:// or gs://. Download or mount the data, and give its path."
                )
            public = str(UrlPath(public_url(path))) if is_url(path) else path
            if public.startswith("http") and is_url(path) and path not in self.given_urls:
                first, count = public, 1
                while given_urls.setdefault(public, path) != path:  # only the query differs
                    count += 1
                    public = f"{first}#{count}"
            public_paths.append(path if path in self.given_urls else public)
        return StorageAccess(self.options, given_urls), tuple(public_paths)

    def private_url(self, url: str) -> str:
        """The address to ask for. What lies in or beside a given URL has its query and password."""
        if url in self.given_urls or not self.given_urls:
            return self.given_urls.get(url, url)
        nearest = max(self.given_urls, key=lambda given: len(os.path.commonprefix([given, url])))  # noqa: RUF071
        if nearest.split("/")[:3] != url.split("/")[:3]:
            return url
        address, mark, query = self.given_urls[nearest].partition("?")
        path = re.sub(r"#\d+", "", url).split("/", 3)[3:]
        return "/".join([*address.split("/")[:3], *path]) + mark + query
