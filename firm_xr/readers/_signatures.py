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
from typing import NamedTuple

from firm_xr.options import Advice
from firm_xr.storage import storage_for

START_BYTES = 4096
_TO_NETCDF = "Convert it to NetCDF"
# These have no mark of their own, since their header is another file.
_BARE_GRIDS = (".bil", ".bip", ".bsq", ".flt")
_WEB_PAGE = rb"(?i:(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|error)\b)"
# By a pattern for a file's first bytes, the words that follow "it is".
_UNSUPPORTED = {
    rb".{257}ustar": "a tar archive. Unpack it, and give the folder",
    rb"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as xlsx or CSV",
    rb"\d{6}10000\d{4}BY|[A-Z%][A-Z0-9]\d{15}BY": f"RADOLAN's binary format. {_TO_NETCDF}",
    rb"MATLAB \d": f"a MATLAB file, which is not supported. {_TO_NETCDF}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-": "a picture or a PDF, and not data",
    rb"\x28\xb5\x2f\xfd|\x1f\x9d|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": (
        "compressed, but not with gzip, bzip2, xz or zip. Unpack it"
    ),
    _WEB_PAGE: "a web page, such as a server sends when a download fails. Download it again",
    rb"(\xef\xbb\xbf)?\s*<\?xml": "XML, which is not supported. Export the data as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
}


class ForeignFormat(NamedTuple):
    """A format that only another package reads."""

    name: str
    # The xarray backend that reads it, if one is known.
    engine: str | None
    package: str

    def remedy(self, advice: Advice) -> str:
        if self.engine:
            return f"Install {self.package}, and give {self.engine} to {advice}"
        return (
            f"If you have an xarray backend for it, name that with {advice}. Otherwise read it "
            f"with {self.package}, and give the result to fx.run as the source"
        )


_FOREIGN = {
    rb"(.{0,80}\n)?BUFR...[\x00-\x04]": ForeignFormat("BUFR", None, "pdbufr"),
    rb"II[*+]\x00|MM\x00[*+]": ForeignFormat("TIFF or GeoTIFF", "rasterio", "rioxarray"),
    rb"(?i:ncols\s+\d+\s+nrows\s)": ForeignFormat("an ESRI ASCII grid", "rasterio", "rioxarray"),
    rb"\x0e\x03\x13\x01": ForeignFormat("HDF4", None, "pyhdf"),
    # A Fortran record of 64 words.
    rb"(\x00\x00[\x01\x02]\x00|\x00[\x01\x02]\x00\x00)(.{256}|.{512})\1": ForeignFormat(
        "Met Office PP", None, "iris and DataArray.from_iris"
    ),
}
_FOREIGN_SIGNATURES = [
    (re.compile(signature, re.DOTALL), foreign) for signature, foreign in _FOREIGN.items()
]
_SIGNATURES = [
    (re.compile(signature, re.DOTALL), description)
    for signature, description in _UNSUPPORTED.items()
]
_SIDECAR = re.compile(
    r"(?i)^(\.|~\$)|^(((md5|sha\d*|check)sums?|licen[cs]e|copying)(\.txt)?|"
    r"thumbs\.db|desktop\.ini)$|~$|\.("
    r"tmp|part|partial|crdownload|lock|bak|"  # unfinished, or superseded
    r"idx|index|inv|gbx\d*|ncx\d*|ctl|aux\.xml|prj|ovr|tfw|hdr|stx|"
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


def foreign_format(start: bytes, path: PurePath) -> ForeignFormat | None:
    """The file's format, if it is one that only another package reads."""
    if path.suffix.lower() in _BARE_GRIDS:
        return ForeignFormat(
            "an ESRI binary grid, to be kept unpacked beside its header", "rasterio", "rioxarray"
        )
    return next(
        (foreign for signature, foreign in _FOREIGN_SIGNATURES if signature.match(start)), None
    )


def is_sidecar(path: PurePath) -> bool:
    """Whether the name is of a file that lies beside data, but holds none.

    Those are hidden and unfinished files, indexes, checksums, licences, pictures and scripts.
    """
    return bool(_SIDECAR.search(path.name))
