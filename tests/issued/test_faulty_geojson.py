"""GeoJSON with parts of the wrong type, or with a crs that is a link."""

import json
import socket
import zipfile

import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.readers.issued._features import read_outlines

pytest.importorskip("geopandas")
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]]}
FEATURE = {"type": "Feature", "properties": {"name": "a"}, "geometry": SQUARE}
GRID = xr.DataArray([[0.0]], {"lat": [1.0], "lon": [1.0]})


@pytest.mark.parametrize(
    "geometry", [7, [1], {"type": "Polygon", "coordinates": 7}, {"type": "GeometryCollection"}]
)
def test_a_mistyped_geometry(geometry, tmp_path):
    document = {"type": "FeatureCollection", "features": [FEATURE | {"geometry": geometry}]}
    (path := tmp_path / "a.geojson").write_text(json.dumps(document))
    with pytest.raises(fx.InputError, match="feature 1"):
        read_outlines(path)
    with pytest.raises(fx.InputError):
        fx.spatial.region_masks(GRID, document)


@pytest.mark.parametrize("name", ["a.geojson", "a.zip"])
def test_a_linked_crs_is_not_fetched(name, tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = {"href": f"http://127.0.0.1:{server.getsockname()[1]}/crs", "type": "proj4"}
        crs = {"type": "link", "properties": link}
        text = json.dumps({"type": "FeatureCollection", "crs": crs, "features": [FEATURE]})
        (tmp_path / "a.geojson").write_text(text)
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr("a.geojson", text)
        with pytest.raises(fx.InputError, match="crs is a link"):
            read_outlines(tmp_path / name)
        with pytest.raises(fx.InputError, match="crs is a link"):
            fx.spatial.region_masks(GRID, tmp_path / name)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
