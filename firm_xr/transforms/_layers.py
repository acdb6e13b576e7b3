"""Open a file of polygons with geopandas, without letting it reach for the web.

It takes a local path and gives a GeoDataFrame. GDAL downloads a GeoJSON's `crs` if that is a link,
whatever the file is called and even inside a zip, so such a file is refused first.
"""

from __future__ import annotations

import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from firm_xr._errors import InputError, require

_LETTER_ESCAPE = re.compile(r"\\u(00[4-7][0-9a-fA-F])")
_CRS_KEY = re.compile(r"""(?i)["']crs["']\s*:\s*(?=\{)""")


def open_layer(path: Path, purpose: str) -> Any:
    """The file as a GeoDataFrame. `purpose` is what needs geopandas, should that be missing."""
    geopandas = require("geopandas", "geo", purpose)
    if any(map(_has_linked_crs, _texts_in(path))):
        raise InputError(
            "its crs is a link, which is never followed. Give the system by name, as in "
            '"crs": {"type": "name", "properties": {"name": "EPSG:3857"}}, or remove it if the '
            "coordinates are longitude and latitude."
        )
    layer = geopandas.read_file(path.absolute())
    if path.suffix.lower() == ".shp":  # its rings all run clockwise, and `Shape` expects GeoJSON's
        layer.geometry = layer.geometry.reverse()
    return layer


def _texts_in(path: Path) -> Iterator[str]:
    """The text of the file, or of each file in it if it is a zip. Binary files give ""."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as stream:
                    yield _text_of(stream)
    elif path.is_file():
        with path.open("rb") as stream:
            yield _text_of(stream)


def _text_of(stream: IO[bytes]) -> str:
    start = stream.read(64)
    return "" if b"\0" in start else (start + stream.read()).decode(errors="replace")


def _has_linked_crs(text: str) -> bool:
    text = _LETTER_ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    for key in _CRS_KEY.finditer(text):
        try:
            crs, _ = json.JSONDecoder().raw_decode(text, key.end())
        except ValueError:
            raise InputError("its crs is not valid JSON.") from None
        kinds = (str(value).lower() for name, value in crs.items() if name.lower() == "type")
        if any(kind.startswith(("link", "url")) for kind in kinds):
            return True
    return False
