"""Features with properties and an outline: GeoJSON, and through geopandas any other format."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr._errors import InputError, require, suggestion, warn
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.issued._raw_warnings import SEVERAL, RawWarning, field_key
from firm_xr.readers.tabular._text import read_text
from firm_xr.storage import storage_for
from firm_xr.transforms import Shape

LAYER_SUFFIXES = (".shp", ".gpkg")
JSON_SUFFIXES = (".json", ".geojson", ".jsonl", ".ndjson", ".geojsonl", ".geojsons")
# A GeoJSON text sequence starts each document with a record separator.
_NEXT_DOCUMENT = re.compile(r"[^ \t\n\x1e]")
_SUSPECT_RADIUS = 1000
_LISTS = ("features", "alerts", "warnings", "@graph")
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4269|4258|4283)\b")


def read_json(path: Path, source: Source) -> Iterator[RawWarning]:
    documents = list(_documents(read_text(path, source.encoding)[0]))
    if any(own.get("crs") and not _IN_DEGREES.search(str(own["crs"])) for own in documents):
        if len(documents) > 1:
            raise InputError("its lines are projected. Convert it to longitude and latitude.")
        yield from read_layer(path, source)
        return
    numbers = count(1)
    for whole in documents:
        features = next((whole[key] for key in _LISTS if isinstance(whole.get(key), list)), [whole])
        if not all(isinstance(feature, dict) for feature in features):
            raise NoDataError("it is JSON, but not a list of features.")
        feed = _flat({"feedtime": whole.get("updated") or whole.get("lastChange")})
        for feature in features:
            yield _entry(feature, feed, next(numbers))


def _documents(text: str) -> Iterator[dict[str, Any]]:
    """A file has one, or one after another, as when each feature has a line."""
    decoder, end = json.JSONDecoder(), 0
    while start := _NEXT_DOCUMENT.search(text, end):
        try:
            whole, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise InputError(f"its JSON is damaged or cut off ({error}).") from None
        except RecursionError:
            raise InputError("its JSON is nested too deeply.") from None
        if not isinstance(whole, dict | list):
            raise InputError(f"its JSON is damaged: {whole!r:.40} is outside any object.")
        yield {"features": whole} if isinstance(whole, list) else whole


def read_layer(path: Path, source: Source) -> Iterator[RawWarning]:
    geopandas = require("geopandas", "geo", f"Reading {path.name}")
    layer = geopandas.read_file(storage_for(path).local_path(path).absolute())
    layer = layer if layer.crs is None else layer.to_crs(4326)
    for number, feature in enumerate(layer.iterfeatures(drop_id=True), 1):
        yield _entry(feature, {}, number)


def read_boundaries(path: Path, name: str | None) -> dict[str, list[Shape]]:
    """The outlines of each area, by the property `name`."""
    entries = _features_in(path)
    names, key = (
        list(dict.fromkeys(k for own in entries for k in own.fields)),
        field_key(name or "name"),
    )
    if key not in names:
        raise InputError(
            f"The polygons have {names}, not {name or 'name'!r}. Name the property that holds the "
            f"warnings' codes, as in {path}:NAME.{suggestion(key, names)}"
        )
    shapes: dict[str, list[Shape]] = {}
    for entry in entries:
        if key in entry.fields and entry.shape is not None:
            shapes.setdefault(entry.fields[key], []).append(entry.shape)
    return shapes


def read_outlines(path: Path) -> list[Array]:
    """Every ring of every polygon, as rows of longitude and latitude."""
    polygons = (p for own in _features_in(path) if own.shape for p in own.shape.polygons)
    return [np.frombuffer(ring).reshape(-1, 2) for polygon in polygons for ring in polygon]


def _features_in(path: Path) -> list[RawWarning]:
    read = read_json if path.suffix.lower() in JSON_SUFFIXES else read_layer
    try:
        return list(read(path, Source()))
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as polygons: {error}") from None


def wkt_shape(text: str) -> Shape | None:
    if not (match := re.fullmatch(r"(?is)(?:srid=4326;)?(multi)?polygon ?z? ?(\(.*\))", text)):
        raise InputError(f"{text!r:.40} is not a POLYGON or a MULTIPOLYGON in degrees.")
    parts = re.split(r"\)\s*\)\s*,", match[2])
    rings = (re.findall(r"\(([^()]+)(?:\)|$)", part) for part in parts)
    return Shape.of([[own.split() for own in ring.split(",")] for ring in part] for part in rings)


def _entry(feature: dict[str, Any], feed: dict[str, str], number: int) -> RawWarning:
    properties = dict(feature.get("properties", feature) or {})
    properties.pop("geometry", None)
    references = properties.get("references")
    if isinstance(references, list):
        properties["references"] = " ".join(
            f"{own.get('sender', '')},{own.get('identifier')},"
            if isinstance(own, dict)
            else str(own)
            for own in references
        )
    interval = (feature.get("when") or {}).get("interval", ()) if "properties" in feature else ()
    fields = feed | _flat(dict(zip(("onset", "end"), interval, strict=False))) | _flat(properties)
    geocodes = _flat(own).values() if isinstance(own := properties.get("geocode"), dict) else ()
    codes = tuple(code for own in geocodes for code in own.split(SEVERAL))
    geometry, radius = feature.get("geometry") or {}, fields.get("radiuskm", fields.get("radius"))
    if isinstance(geometry, str):
        return RawWarning(fields, wkt_shape(geometry), number, codes)
    is_circle = geometry.get("type") == "Point" and radius
    if is_circle and "radiuskm" not in fields and float(radius or 0) >= _SUSPECT_RADIUS:
        warn(
            f"points have a radius of {_SUSPECT_RADIUS:,} or more, which is read as km. If it is "
            "in metres, convert it.",
            number=1,
        )
    circles = [(*geometry["coordinates"][1::-1], float(radius or 0))] if is_circle else []
    return RawWarning(fields, Shape.of(_polygons(geometry), circles), number, codes)


def _polygons(geometry: dict[str, Any]) -> list[Any]:
    if (kind := geometry.get("type")) == "GeometryCollection":
        return [own for part in geometry["geometries"] for own in _polygons(part)]
    corners = geometry.get("coordinates") or []
    return {"Polygon": [corners], "MultiPolygon": corners}.get(str(kind), [])


def _flat(properties: dict[str, Any]) -> dict[str, str]:
    """A table within, such as `parameters`, gives way to the properties themselves."""
    inner, fields = dict[str, str](), {}
    for name, value in properties.items():
        if isinstance(value, dict):
            inner |= _flat(value)
        elif text := SEVERAL.join(map(_text, value)) if isinstance(value, list) else _text(value):
            fields[name if name.startswith("@") else field_key(name)] = text
    return inner | fields


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None or value != value else str(value).strip()
