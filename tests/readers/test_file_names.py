"""Messages name the user's file once, and never the temporary copy that was unpacked from it."""

import gzip
import pickle
import zipfile

import pytest

import firm_xr as fx
from firm_xr.readers import NoDataError, Source, read_messages
from tests.readers.support import read


def packed(tmp_path, text, layers):
    content = text.encode()
    for _ in range(layers):
        content = gzip.compress(content)
    path = tmp_path / ("gauges.csv" + ".gz" * layers)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("layers", [0, 1, 2])
def test_a_warning_names_the_compressed_file(tmp_path, layers):
    path = packed(tmp_path, "date,id,rain\n2024-03-05,a,1\n# unchecked\n2024-03-06,a,2\n", layers)
    with pytest.warns(fx.InputWarning) as caught:
        read(path)
    assert str(caught[0].message).startswith(f"{path}: line 3")


@pytest.mark.parametrize("layers", [0, 1, 2])
@pytest.mark.parametrize(
    "text", ["Free to use.\n", "date,id,rain\n2024-03-04,a,1\n2024-03-05,,1\n"]
)
def test_an_error_names_the_file_once(tmp_path, text, layers):
    path = packed(tmp_path, text, layers)
    with pytest.raises(fx.InputError) as caught:
        read(path)
    assert str(caught.value).count(str(path)) == 1
    assert "firm-xr-" not in str(caught.value)


def test_a_zipped_table_of_warnings_is_named_by_its_place_in_the_zip(tmp_path):
    path = tmp_path / "warnings.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("log.csv", "area,level\nnorth,red\n")
    with pytest.raises(NoDataError) as caught:
        read_messages(path, Source())
    assert str(caught.value).startswith(f"{path}/log.csv has no header")
    assert pickle.loads(pickle.dumps(caught.value)).names_file
