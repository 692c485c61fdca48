import os
from pathlib import Path

import pytest

_BESIDE_THE_CHECKOUT = Path(__file__).parents[2] / "shared" / "data" / "pennsylvania"
_PENNSYLVANIA = Path(os.environ.get("FEMCOUNT_DATA") or _BESIDE_THE_CHECKOUT)


@pytest.fixture
def pennsylvania_folder(monkeypatch):
    """Where `datasets.pennsylvania` now reads from, so that it downloads nothing."""
    if not _PENNSYLVANIA.is_dir():
        pytest.skip("needs the pennsylvania data, in the folder that FEMCOUNT_DATA names")
    monkeypatch.setenv("FEMCOUNT_DATA", str(_PENNSYLVANIA))
    return _PENNSYLVANIA


@pytest.fixture
def patterns_folder():
    return Path(__file__).parents[1] / "benchmarks" / "splits"
