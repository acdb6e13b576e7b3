"""Read features, which have properties and an outline: GeoJSON, shapefiles and GeoPackages.

Each feature becomes one `RawWarning`, with its properties as text fields. This also reads the
boundaries of warning districts, and the outlines that are drawn on maps.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr._errors import InputError, advice_of, suggestion, warn
from firm_xr.kernels import Array
from firm_xr.readers._file_errors import NoDataError
from firm_xr.readers._source import Source
from firm_xr.readers.issued._cap import alerts_in_json, as_cap_reference, warnings_of_alert
from firm_xr.readers.issued._raw_warnings import SEVERAL, RawWarning, field_key
from firm_xr.readers.tabular._text import read_text
from firm_xr.storage import storage_for
from firm_xr.transforms import Shape, open_layer

LAYER_SUFFIXES = (".shp", ".gpkg")
JSON_SUFFIXES = (".json", ".geojson", ".jsonl", ".ndjson", ".geojsonl", ".geojsons")
# A GeoJSON text sequence starts each document with a record separator.
_NEXT_DOCUMENT = re.compile(r"[^ \t\n\x1e]")
_SUSPECT_RADIUS = 1000
_LISTS = ("features", "alerts", "warnings", "@graph")
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4269|4258|4283)\b")


def read_json(path: Path, source: Source) -> Iterator[RawWarning]:
    """The features or CAP alerts of a JSON file. A projected one goes through geopandas."""
    text = read_text(path, source.encoding)[0]
    documents = list(json_documents(text))
    may_be_cap = re.search(r'(?i)(infos?|msg_?type)"\s*:', text)
    systems = [document["crs"] for document in documents if document.get("crs")]
    if any(not _IN_DEGREES.search(str(crs)) for crs in systems):
        if len(documents) > 1:
            raise InputError("its lines are projected. Convert it to longitude and latitude.")
        yield from read_layer(path, source)
        return
    numbers = count(1)
    for document in documents:
        features = next(
            (document[key] for key in _LISTS if isinstance(document.get(key), list)), [document]
        )
        if not all(isinstance(feature, dict) for feature in features):
            raise NoDataError("it is JSON, but not a list of features.")
        feed = _as_fields({"feedtime": document.get("updated") or document.get("lastChange")})
        for feature in features:
            number = next(numbers)
            try:
                alerts = alerts_in_json(feature) if may_be_cap else ()
                found = [raw for alert in alerts for raw in warnings_of_alert(alert, number)]
                if found and (outline := _outline(feature.get("geometry") or {}, {})):
                    found = [raw._replace(shape=raw.shape or outline) for raw in found]
                found = found or [_as_raw_warning(feature, feed, number)]
            except InputError:
                raise
            except (AttributeError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"feature {number} is not valid GeoJSON ({error}). Its properties and geometry "
                    "must be objects, and its coordinates nested lists of numbers."
                ) from None
            yield from found


def json_documents(text: str) -> Iterator[dict[str, Any]]:
    """The JSON documents in the text: one, or several, as when each feature has a line."""
    decoder = json.JSONDecoder()
    end = 0
    while start := _NEXT_DOCUMENT.search(text, end):
        try:
            document, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise InputError(f"its JSON is damaged or cut off ({error}).") from None
        except RecursionError:
            raise InputError("its JSON is nested too deeply.") from None
        if not isinstance(document, dict | list):
            raise InputError(f"its JSON is damaged: {document!r:.40} is outside any object.")
        yield {"features": document} if isinstance(document, list) else document


def read_layer(path: Path, source: Source) -> Iterator[RawWarning]:
    """The features of any file that geopandas reads, in longitude and latitude."""
    layer = open_layer(storage_for(path).local_path(path), f"Reading {path.name}")
    layer = layer if layer.crs is None else layer.to_crs(4326)
    for number, feature in enumerate(layer.iterfeatures(drop_id=True), 1):
        yield _as_raw_warning(feature, {}, number)


def read_boundaries(path: Path, name: str | None) -> dict[str, list[Shape]]:
    """The outlines of each area, by the property `name`."""
    features = _features_in(path)
    names = list(dict.fromkeys(field for feature in features for field in feature.fields))
    key = field_key(name or "name")
    if key not in names:
        raise InputError(
            f"The polygons have {names}, not {name or 'name'!r}. Name the property that holds the "
            f"warnings' codes, as in {path}:NAME.{suggestion(key, names)}"
        )
    shapes: dict[str, list[Shape]] = {}
    for feature in features:
        if key in feature.fields and feature.shape is not None:
            shapes.setdefault(feature.fields[key], []).append(feature.shape)
    return shapes


def read_outlines(path: Path) -> list[Array]:
    """Every ring of every polygon, as rows of longitude and latitude."""
    shapes = (feature.shape for feature in _features_in(path) if feature.shape)
    polygons = (polygon for shape in shapes for polygon in shape.polygons)
    return [np.frombuffer(ring).reshape(-1, 2) for polygon in polygons for ring in polygon]


def _features_in(path: Path) -> list[RawWarning]:
    read = read_json if path.suffix.lower() in JSON_SUFFIXES else read_layer
    try:
        return list(read(path, Source()))
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as polygons: {error}", advice=advice_of(error)
        ) from None


def wkt_shape(text: str) -> Shape | None:
    """The outline of a polygon or a multipolygon in well-known text."""
    if not (match := re.fullmatch(r"(?is)(?:srid=4326;)?(multi)?polygon ?z? ?(\(.*\))", text)):
        raise InputError(f"{text!r:.40} is not a POLYGON or a MULTIPOLYGON in degrees.")
    polygons: list[Any] = []
    for polygon in re.split(r"\)\s*\)\s*,", match[2]):
        rings = re.findall(r"\(([^()]+)(?:\)|$)", polygon)
        polygons.append([[corner.split() for corner in ring.split(",")] for ring in rings])
    return Shape.of(polygons)


def _as_raw_warning(feature: dict[str, Any], feed: dict[str, str], number: int) -> RawWarning:
    """Convert a feature. `feed` holds default fields from its document, such as its update time."""
    properties = dict(feature.get("properties", feature) or {})
    properties.pop("geometry", None)
    if isinstance(references := properties.get("references"), list):
        properties["references"] = " ".join(map(as_cap_reference, references))
    interval = (feature.get("when") or {}).get("interval", ()) if "properties" in feature else ()
    fields = (
        feed
        | _as_fields(dict(zip(("onset", "end"), interval, strict=False)))
        | _as_fields(properties)
    )
    geocode = properties.get("geocode")
    geocodes = _as_fields(geocode).values() if isinstance(geocode, dict) else ()
    codes = tuple(code for text in geocodes for code in text.split(SEVERAL))
    nested = properties.get("parameters")
    parameters = frozenset(_as_fields(nested) if isinstance(nested, dict) else ()) - {
        field_key(name) for name, value in properties.items() if value is not None
    }
    outline = _outline(feature.get("geometry") or {}, fields)
    return RawWarning(fields, outline, number, codes, parameters=parameters)


def _outline(geometry: Any, fields: dict[str, str]) -> Shape | None:
    """A feature's polygons, or the circle that a point and a field of its radius make."""
    if isinstance(geometry, str):
        return wkt_shape(geometry)
    radius = fields.get("radiuskm", fields.get("radius"))
    if geometry.get("type") != "Point" or not radius:
        return Shape.of(_polygons(geometry), [])
    if "radiuskm" not in fields and float(radius) >= _SUSPECT_RADIUS:
        warn(
            f"points have a radius of {_SUSPECT_RADIUS:,} or more, which is read as km. If it is "
            "in metres, convert it.",
            number=1,
        )
    latitude_and_longitude = geometry["coordinates"][1::-1]
    return Shape.of([], [(*latitude_and_longitude, float(radius))])


def _polygons(geometry: dict[str, Any]) -> list[Any]:
    if (kind := geometry.get("type")) == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    corners = geometry.get("coordinates") or []
    return {"Polygon": [corners], "MultiPolygon": corners}.get(str(kind), [])


def _as_fields(properties: dict[str, Any]) -> dict[str, str]:
    """Flatten properties into text by `field_key`. On a clash, an outer name beats a nested one."""
    inner: dict[str, str] = {}
    fields = {}
    for name, value in properties.items():
        if isinstance(value, dict):
            inner |= _as_fields(value)
            continue
        text = (
            SEVERAL.join(map(_value_as_text, value))
            if isinstance(value, list)
            else _value_as_text(value)
        )
        if text:
            fields[name if name.startswith("@") else field_key(name)] = text
    return inner | fields


def _value_as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None or value != value else str(value).strip()
