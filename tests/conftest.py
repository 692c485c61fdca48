import os
from pathlib import Path

import pytest

_BESIDE_THE_CHECKOUT = Path(__file__).parents[2] / "shared" / "data"
_ENVIRONMENT = dict(os.environ)  # before any test changes it


def _folder(variable, name):
    """A folder of data that can't ship. Without it the test is skipped."""
    folder = Path(_ENVIRONMENT.get(variable) or _BESIDE_THE_CHECKOUT / name)
    if not folder.is_dir():
        pytest.skip(f"needs the {name} data, in the folder that {variable} names")
    return folder


@pytest.fixture
def pennsylvania_folder(monkeypatch):
    """Where `datasets.pennsylvania` now reads from, so that it downloads nothing."""
    folder = _folder("FEMCOUNT_DATA", "pennsylvania")
    monkeypatch.setenv("FEMCOUNT_DATA", str(folder))
    return folder


@pytest.fixture
def patterns_folder():
    return _folder("FEMCOUNT_PATTERNS", "patterns")
