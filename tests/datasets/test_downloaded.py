import hashlib
import io
import urllib.error

import pandas as pd
import pytest

from femcount.datasets import downloaded
from femcount.errors import InputError

CONTENT = b"a stand-in for pennLC.rda"


@pytest.fixture(autouse=True)
def replies(monkeypatch, tmp_path):
    """What a mock of the network will answer, in order. With none left it is offline."""
    queue = []

    def urlopen(url, timeout):
        if not queue:
            raise urllib.error.URLError("offline")
        return io.BytesIO(queue.pop(0))

    monkeypatch.setattr(downloaded.urllib.request, "urlopen", urlopen)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("FEMCOUNT_DATA", raising=False)
    return queue


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setattr(downloaded, "SHA256", hashlib.sha256(CONTENT).hexdigest())


def test_the_file_is_downloaded_once_and_again_if_damaged(replies, stand_in):
    replies.append(CONTENT)
    path = downloaded.locate()
    assert downloaded.locate() == path and path.read_bytes() == CONTENT
    path.write_bytes(b"damaged")
    replies.append(CONTENT)
    assert downloaded.locate().read_bytes() == CONTENT


def test_a_download_with_the_wrong_checksum_is_not_kept(replies, tmp_path):
    replies.append(CONTENT)
    with pytest.raises(InputError, match="wrong checksum"):
        downloaded.locate()
    assert not list(tmp_path.iterdir())


def test_offline_it_says_what_to_do():
    with pytest.raises(InputError, match=r"Fetch https.*FEMCOUNT_DATA"):
        downloaded.pennsylvania()


def test_a_named_folder_must_hold_the_right_file(monkeypatch, tmp_path):
    monkeypatch.setenv("FEMCOUNT_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"has no pennLC\.rda"):
        downloaded.locate()
    (tmp_path / "pennLC.rda").write_bytes(CONTENT)
    with pytest.raises(InputError, match="checksum"):
        downloaded.locate()


def test_the_rda_file_reads_as_its_plain_export(pennsylvania_folder):
    import geopandas

    dataset = downloaded.pennsylvania()
    expected = pd.read_csv(pennsylvania_folder / "counts.csv")
    pd.testing.assert_frame_equal(dataset.table.astype(str), expected.astype(str))
    counties = geopandas.read_file(pennsylvania_folder / "counties.geojson")
    assert dataset.map.county.tolist() == counties.county.tolist()
    assert dataset.map.bounds.to_numpy() == pytest.approx(counties.bounds.to_numpy())
