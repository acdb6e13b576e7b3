"""Make one request of a web server or a bucket. `RemoteStorage` retries, checks and remembers.

urllib3 speaks to web servers, and obstore to S3 and Google Cloud Storage. Their own errors may
quote a signed address, so only the status or the kind of fault is passed on.
"""

from __future__ import annotations

import configparser
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3

from firm_xr._errors import require
from firm_xr.storage._urls import FetchError, StorageAccess

MOST_REQUESTS = 64
TIMEOUT_SECONDS = 60
_PIECE_BYTES = 2**22
# Any of these in the environment means that the user has credentials for S3, or for Google.
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
_GOOGLE_CREDENTIALS = (
    "GOOGLE_APPLICATION_CREDENTIALS",
    "GOOGLE_SERVICE_ACCOUNT",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
)
# A start and a stop. With no stop it runs to the end, and a negative start counts from there.
Span = tuple[int, int | None]


class RequestFault(Exception):
    """One attempt's failure: an HTTP status, or words for a fault that has none."""

    def __init__(self, status: int | None, words: str = "", wait_seconds: float = 0) -> None:
        self.status, self.words, self.wait_seconds = status, words, wait_seconds


class Reply(NamedTuple):
    """A server's answer, whose body is still to be read."""

    # The size of the whole file, if that is stated.
    size: int | None
    # The ETag, or else the time of the last change, or "".
    version: str
    # The part of the file that the body claims to be, or None for all of it.
    part: tuple[int, int] | None
    body: Iterable[bytes]


class WebClient:
    """The client for https:// and http://."""

    def __init__(self, access: StorageAccess) -> None:
        self._access = access

    @contextmanager
    def get(self, url: str, span: Span | None) -> Iterator[Reply]:
        options = self._access.options
        address = urlsplit(self._access.private_url(url))
        private = dict(options.get("headers", {}))
        if address.username is not None:
            login = f"{unquote(address.username)}:{unquote(address.password or '')}"
            private |= urllib3.make_headers(basic_auth=login)
        headers = {"Accept-Encoding": "identity", **private}
        if span is not None:
            start, stop = span
            last = "" if stop is None else stop - 1
            headers["Range"] = f"bytes={start}" if start < 0 else f"bytes={start}-{last}"
        host = address.netloc.rpartition("@")[2]
        # Only redirects are followed here, and no secret header follows one to another host.
        redirects = urllib3.Retry(
            None,
            0,
            0,
            5,
            0,
            0,
            respect_retry_after_header=False,
            remove_headers_on_redirect=private,
        )
        try:
            response = _connections(address.scheme, host, os.getpid()).request(
                "GET",
                address._replace(netloc=host).geturl(),
                headers=headers,
                retries=redirects,
                timeout=float(options.get("timeout", TIMEOUT_SECONDS)),
                preload_content=False,
            )
            try:
                yield _reply_of(response, has_query=bool(address.query))
            finally:
                response.close()  # a body that was read in full has given back its connection
        except FetchError:
            raise
        except (urllib3.exceptions.HTTPError, ValueError) as error:  # as for a bad header
            cause = getattr(error, "reason", None) or error
            raise RequestFault(None, f"the connection failed ({type(cause).__name__})") from None

    def entries(self, url: str) -> dict[str, bool]:
        """The names that a folder's page links to, each with whether it is a folder."""
        with self.get(f"{url}/", None) as reply:
            page = b"".join(islice(reply.body, 16)).decode(errors="replace")
        links = (urljoin(f"{url}/", link) for link in re.findall(r'(?i)href="([^"?#]+)"', page))
        names = (link.removeprefix(f"{url}/") for link in links if link.startswith(f"{url}/"))
        return {n.rstrip("/"): n.endswith("/") for n in names if re.fullmatch(r"[^/]+/?", n)}

    def versions_under(self, url: str, most: int) -> dict[str, str] | None:
        """A web server does not list its files' versions."""
        return None


@lru_cache(maxsize=32)
def _connections(scheme: str, host: str, process: int) -> urllib3.PoolManager:
    """The open connections to a host. A forked process must not share its parent's."""
    proxy = None if proxy_bypass(host) else getproxies().get(scheme)
    if proxy is None:
        return urllib3.PoolManager(maxsize=MOST_REQUESTS)
    login = urllib3.util.parse_url(proxy).auth
    headers = urllib3.make_headers(proxy_basic_auth=login and unquote(login))
    return urllib3.ProxyManager(proxy, maxsize=MOST_REQUESTS, proxy_headers=headers)


def _reply_of(response: Any, has_query: bool) -> Reply:
    headers, status = response.headers, response.status
    if status not in (200, 206):
        response.drain_conn()
        wait = headers.get("Retry-After", "")
        raise RequestFault(status, wait_seconds=int(wait) if wait.isdigit() else 0)
    # What is made for each query has no true time of change.
    version = headers.get("ETag") or ("" if has_query else headers.get("Last-Modified", ""))
    body = response.stream(_PIECE_BYTES, decode_content=False)
    if status == 200:
        return Reply(response.length_remaining, version, None, body)
    if not (stated := re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", headers.get("Content-Range", ""))):
        raise RequestFault(None, "the server did not say which bytes it sent")
    first, last, size = map(int, stated.groups())
    return Reply(size, version, (first, last + 1), body)


class BucketClient:
    """The client for one bucket, such as s3://name."""

    def __init__(self, bucket_url: str, access: StorageAccess) -> None:
        stores = require("obstore", "remote", f"{bucket_url} is a bucket, which").store
        self._prefix = f"{bucket_url}/"
        self.settings = bucket_settings(bucket_url, access.options)
        timeout = timedelta(seconds=float(access.options.get("timeout", TIMEOUT_SECONDS)))
        limits = {"connect_timeout": timeout, "read_timeout": timeout, "timeout": "1h"}
        store_class = stores.S3Store if bucket_url.startswith("s3") else stores.GCSStore
        try:
            self._store = store_class(
                bucket_url.partition("://")[2],
                config=self.settings,
                client_options={"allow_http": True, **limits},
                retry_config={"max_retries": 0},
            )
        except Exception:  # its message may quote them
            raise FetchError(f"The credentials for {bucket_url} cannot be read.") from None

    @contextmanager
    def get(self, url: str, span: Span | None) -> Iterator[Reply]:
        if not (key := self._key(url)):
            raise RequestFault(404)
        options: dict[str, Any] = {}
        if span is not None:
            open_ended = {"suffix": -span[0]} if span[0] < 0 else {"offset": span[0]}
            options["range"] = open_ended if span[1] is None else span
        with _as_request_faults():
            result = self._store.get(key, options=options)
            meta, part = result.meta, result.range if span else None
        yield Reply(meta["size"], (meta["e_tag"] or "").strip('"'), part, _body_of(result))

    def entries(self, url: str) -> dict[str, bool]:
        """The names in a folder, each with whether it is a folder."""
        with _as_request_faults():
            listing = self._store.list_with_delimiter(self._key(url) or None)
        files = (item["path"] for item in listing["objects"] if item["path"] != self._key(url))
        is_folder = dict.fromkeys(files, False) | dict.fromkeys(listing["common_prefixes"], True)
        return {key.rpartition("/")[2]: value for key, value in is_folder.items()}

    def versions_under(self, url: str, most: int) -> dict[str, str] | None:
        """The ETag of every file at any depth, by its URL, or None if there are over `most`."""
        with _as_request_faults():
            pages = self._store.list(self._key(url) or None)
            items = list(islice((item for page in pages for item in page), most + 1))
        versions = {self._prefix + item["path"]: (item["e_tag"] or "").strip('"') for item in items}
        return versions if len(items) <= most else None

    def _key(self, url: str) -> str:
        return url[len(self._prefix) :]


def _body_of(result: Any) -> Iterator[bytes]:
    with _as_request_faults():
        yield from map(bytes, result.stream(_PIECE_BYTES))


@contextmanager
def _as_request_faults() -> Iterator[None]:
    from obstore import exceptions

    try:
        yield
    except FileNotFoundError:
        raise RequestFault(404) from None
    except (exceptions.BaseError, OSError) as error:
        # obstore gives the status only in its text.
        if status := re.search(r"status code: (\d{3})", str(error)):
            raise RequestFault(int(status[1])) from None
        if "redirect" in str(error).lower():
            raise RequestFault(301) from None
        raise RequestFault(None, "the connection failed, or the reply was unsound") from None


def bucket_settings(bucket_url: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """obstore's settings, from the options as s3fs and gcsfs name them, and the environment.

    With no credentials in either, requests are not signed. A cloud machine's own identity is asked
    for only if `anon` is false, since anywhere else the search for it takes a long time to fail.
    """
    environment, token = os.environ, options.get("token")
    is_anonymous = options.get("anon")
    if bucket_url.startswith("s3"):
        has_keys = "key" in options or any(map(environment.get, _AWS_CREDENTIALS))
        saved = _aws_profile(options) if "profile" in options or not has_keys else {}
        settings = {
            "access_key_id": options.get("key") or saved.get("aws_access_key_id"),
            "secret_access_key": options.get("secret") or saved.get("aws_secret_access_key"),
            "session_token": token or saved.get("aws_session_token"),
            "endpoint": options.get("endpoint_url")
            or environment.get("AWS_ENDPOINT_URL_S3")
            or environment.get("AWS_ENDPOINT_URL"),
            "region": options.get("region_name"),
            "request_payer": options.get("requester_pays"),
        }
        has_keys = has_keys or bool(settings["access_key_id"])
        if not settings["endpoint"] and not settings["region"]:
            settings["region"] = _region_of(bucket_url.partition("://")[2])
    else:
        settings = {"base_url": options.get("endpoint_url") or environment.get("GOOGLE_BASE_URL")}
        if isinstance(token, Mapping):
            settings["service_account_key"] = json.dumps(dict(token))
        elif token and token not in ("anon", "cloud", "google_default"):
            is_file = os.path.isfile(token)  # noqa: PTH113, since a token is too long for pathlib
            settings["application_credentials" if is_file else "bearer_token"] = token
        if token and is_anonymous is None:
            is_anonymous = token == "anon"
        login = Path("~/.config/gcloud/application_default_credentials.json").expanduser()
        has_keys = any(map(environment.get, _GOOGLE_CREDENTIALS)) or login.is_file()
    settings["skip_signature"] = not has_keys if is_anonymous is None else is_anonymous
    return {key: value for key, value in settings.items() if value is not None}


def _aws_profile(options: Mapping[str, Any]) -> Mapping[str, str]:
    """The keys that `aws configure` saved."""
    path = Path(os.environ.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials")).expanduser()
    profiles = configparser.ConfigParser(interpolation=None)
    try:
        profiles.read(path)
    except configparser.Error:  # its message would quote the line
        raise FetchError(f"{path} cannot be read as a file of AWS credentials.") from None
    name = options.get("profile") or os.environ.get("AWS_PROFILE", "default")
    if "profile" in options and name not in profiles:
        raise FetchError(f"{path} lacks the profile that storage_options names.")
    return dict(profiles.items(name)) if profiles.has_section(name) else {}


def _region_of(bucket: str) -> str | None:
    """S3 names a bucket's region in any reply about it, even a refusal."""
    host = "s3.amazonaws.com"
    try:
        response = _connections("https", host, os.getpid()).request(
            "HEAD", f"https://{host}/{bucket}", redirect=False, timeout=10, retries=2
        )
    except urllib3.exceptions.HTTPError:  # the first real request will report it
        return None
    return response.headers.get("x-amz-bucket-region")
