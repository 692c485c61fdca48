"""Give numba and matplotlib a folder for their caches where the usual ones are read-only.

Without one, numba refuses to define a cached function, and matplotlib complains and lists the
system's fonts anew in every process. Containers, clusters and hosted notebooks are often like that.
"""

import atexit
import os
import stat
import sys
from functools import cache
from pathlib import Path


def provide_cache_folders() -> None:
    """Point a library at a temporary folder if it would find no other. Imports neither library."""
    if sys.platform == "win32":  # a user's own application data is always writable
        return
    if sys.platform == "darwin":
        numba_home, plots_home = "~/Library/Caches/numba", "~/.matplotlib"
    else:
        caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        numba_home, plots_home = f"{caches}/numba", f"{caches}/matplotlib"

    if not _is_writable(os.environ.get("MPLCONFIGDIR") or plots_home):
        _redirect("MPLCONFIGDIR", "matplotlib")
    if not (
        _is_writable(os.environ.get("NUMBA_CACHE_DIR"))
        or _is_writable(numba_home)
        or all(
            _is_writable(module.with_name("__pycache__"))
            for module in Path(__file__).parent.rglob("__init__.py")
        )
    ):
        _redirect("NUMBA_CACHE_DIR", "numba")
        if "numba" in sys.modules:  # it has read the environment already
            sys.modules["numba"].config.reload_config()


def _is_writable(folder: str | Path | None) -> bool:
    """Whether files can be made in the folder, after making it if need be."""
    if not folder:
        return False
    path = Path(os.path.expanduser(folder)).absolute()
    existing = next(each for each in (path, *path.parents) if os.path.lexists(each))
    return os.path.isdir(existing) and os.access(existing, os.W_OK | os.X_OK)


def _redirect(variable: str, name: str) -> None:
    """Through the environment, so that worker processes use the same folder."""
    try:
        os.environ[variable] = str(_private_folder() / name)
    except OSError:
        return  # Not even a temporary folder. The library will say so, if it is needed.


@cache
def _private_folder() -> Path:
    """A temporary folder that only this user can write, since numba runs what it finds there.

    It is the same in every process, so that only the first has to compile.
    """
    import shutil
    import tempfile

    folder = Path(tempfile.gettempdir(), f"femcount-cache-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid == os.getuid() and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
        return folder
    folder = Path(tempfile.mkdtemp(prefix="femcount-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
