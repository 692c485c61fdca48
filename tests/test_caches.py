import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import femcount

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a home that can be blocked")

FOLDERS = "import femcount, os; print(*map(os.environ.get, ['NUMBA_CACHE_DIR', 'MPLCONFIGDIR']))"


@pytest.fixture
def run(tmp_path):
    """Runs code on a read-only copy. Files stand where folders would go, which stops root too."""
    copy = tmp_path / "femcount"
    shutil.copytree(
        femcount.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__", "files")
    )
    for module in list(copy.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "blocked").touch()
    (tmp_path / "tmp").mkdir()
    unset = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")
    kept = {name: value for name, value in os.environ.items() if name not in unset}

    def run(code, home="blocked"):
        env = kept | {"HOME": str(tmp_path / home), "TMPDIR": str(tmp_path / "tmp")}
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def test_compiled_code_runs_and_is_kept_without_a_writable_install_or_home(run, tmp_path):
    code = (
        "import numba, femcount, matplotlib; from femcount.linalg.pattern import Pattern, np;"
        "print(*Pattern.full(3).find(np.array([2]), np.array([1])), matplotlib.get_cachedir())"
    )
    entry, plots = run(code)
    assert entry == "7" and Path(plots).is_relative_to(tmp_path / "tmp")
    assert list((tmp_path / "tmp").rglob("loops.*.nbi"))


def test_a_writable_home_is_left_to_the_libraries(run):
    assert run(FOLDERS, home="new") == ["None", "None"]


def test_a_folder_that_others_can_write_is_not_trusted(run, tmp_path):
    usual = Path(run(FOLDERS)[0]).parent
    assert Path(run(FOLDERS)[0]).parent == usual
    usual.chmod(0o777)
    assert Path(run(FOLDERS)[0]).parent != usual
    assert list((tmp_path / "tmp").iterdir()) == [usual]
