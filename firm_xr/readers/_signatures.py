"""What a file's first bytes or its name give away: a format that is not read, or no data at all.

These checks come before any reader, so that an error can say what the file is and what to do with
it. Throughout the readers, `start` is a file's first bytes, from `first_bytes`.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from firm_xr.storage import storage_for

START_BYTES = 4096
_TO_NETCDF = "Convert it to NetCDF"
# These have no mark of their own, since their header is another file.
_BARE_GRIDS = (".bil", ".bip", ".bsq", ".flt")
_WEB_PAGE = rb"(?i:(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|error)\b)"
# By a pattern for a file's first bytes, the words that follow "it is".
_UNSUPPORTED = {
    rb".{257}ustar": "a tar archive. Unpack it, and give the folder",
    rb"(.{0,80}\n)?BUFR...[\x00-\x04]": "BUFR, which is not supported. Export the reports as CSV",
    rb"II[*+]\x00|MM\x00[*+]": f"TIFF or GeoTIFF, which is not supported. {_TO_NETCDF}",
    rb"\x0e\x03\x13\x01": f"HDF4, which is not supported. {_TO_NETCDF}",
    rb"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as xlsx or CSV",
    # A Fortran record of 64 words.
    rb"(\x00\x00[\x01\x02]\x00|\x00[\x01\x02]\x00\x00)(.{256}|.{512})\1": (
        f"Met Office PP, which is not supported. {_TO_NETCDF}"
    ),
    rb"\d{6}10000\d{4}BY|[A-Z%][A-Z0-9]\d{15}BY": f"RADOLAN's binary format. {_TO_NETCDF}",
    rb"(?i:ncols\s+\d+\s+nrows\s)": f"an ESRI ASCII grid, which is not supported. {_TO_NETCDF}",
    rb"MATLAB \d": f"a MATLAB file, which is not supported. {_TO_NETCDF}",
    rb"SQLite format 3\x00": "an SQLite database. Export the table as CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-": "a picture or a PDF, and not data",
    rb"\x28\xb5\x2f\xfd|\x1f\x9d|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": (
        "compressed, but not with gzip, bzip2, xz or zip. Unpack it"
    ),
    _WEB_PAGE: "a web page, such as a server sends when a download fails. Download it again",
    rb"(\xef\xbb\xbf)?\s*<\?xml": "XML, which is not supported. Export the data as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
}
_SIGNATURES = [
    (re.compile(signature, re.DOTALL), description)
    for signature, description in _UNSUPPORTED.items()
]
_SIDECAR = re.compile(
    r"(?i)^(\.|~\$)|^(((md5|sha\d*|check)sums?|licen[cs]e|copying)(\.txt)?|"
    r"thumbs\.db|desktop\.ini)$|~$|\.("
    r"tmp|part|partial|crdownload|lock|bak|"  # unfinished, or superseded
    r"idx|index|inv|gbx\d*|ncx\d*|ctl|aux\.xml|prj|"
    r"md5|sha\d*|(md5|sha\d*)sum|crc|sig|"
    r"png|jpe?g|gif|svg|pdf|html?|md|rst|docx?|pptx?|log|py|pyc|ipynb|sh|toml|ya?ml)$"
)


def first_bytes(path: Path) -> bytes:
    """Enough of a file's start to tell its format by. A folder has none."""
    storage = storage_for(path)
    if storage.kind(path) == "folder":
        return b""
    return storage.read_range(path, 0, START_BYTES)


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    with storage_for(path).open(path) as stream, zipfile.ZipFile(stream) as archive:
        yield archive


def is_zip(path: Path) -> bool:
    """Whether the file ends with a zip archive's directory, which one that was cut off lacks."""
    try:
        with storage_for(path).open(path) as stream:
            return zipfile.is_zipfile(stream)
    except OSError:
        return False


def is_workbook(path: Path, start: bytes) -> bool:
    """Whether the file is an xlsx workbook, as against any other zip archive."""
    if not start.startswith(b"PK\x03\x04"):
        return False
    try:
        with open_zip(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def is_web_page(start: bytes) -> bool:
    return re.match(_WEB_PAGE, start) is not None


def unsupported_format(start: bytes) -> str | None:
    """What a file that starts so is and what to do about it, if it is of a known, unread format."""
    return next(
        (description for signature, description in _SIGNATURES if signature.match(start)), None
    )


def unsupported_name(path: PurePath) -> str | None:
    """As `unsupported_format`, for a file that only its name gives away."""
    description = f"an ESRI binary grid, which is not supported. {_TO_NETCDF}"
    return description if path.suffix.lower() in _BARE_GRIDS else None


def is_sidecar(path: PurePath) -> bool:
    """Whether the name is of a file that lies beside data, but holds none.

    Those are hidden and unfinished files, indexes, checksums, licences, pictures and scripts.
    """
    return bool(_SIDECAR.search(path.name))
