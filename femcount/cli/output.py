"""Write all of a command's files, or none."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from femcount.errors import InputError


@contextmanager
def on_signals(handler: Callable[..., Any] | signal.Handlers) -> Iterator[None]:
    """Let `handler` take Ctrl-C and requests to terminate."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, original in previous.items():
            signal.signal(number, original)


def check_destination(out: Path, names: Sequence[str], inputs: Iterable[Any] = ()) -> None:
    """Refuse, before any work is done, a folder in which `names` can't or mustn't be written."""
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"--out needs a folder, but {existing} is a file. Choose another name.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"The folder {existing} is not writable. Choose another with --out.")
    read = {Path(path).resolve() for path in inputs if isinstance(path, str | Path)}
    for target in (out / name for name in names):
        if target.is_dir() or target.resolve() in read:
            kind = "a folder" if target.is_dir() else "one of the inputs"
            raise InputError(f"{target} is {kind}, and would be replaced. Choose another --out.")


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `out` once the block has succeeded.

    It lies within `out` so that the moves are renames. Other files in `out` are left alone.
    """
    created = [path for path in (out, *out.parents) if not path.exists()]
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".femcount-", dir=out) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            with on_signals(signal.SIG_IGN):
                _swap(new, out, old)
    finally:
        for folder in created:
            if not any(folder.iterdir()):
                folder.rmdir()


def _swap(new: Path, out: Path, old: Path) -> None:
    """Move the files in, or put everything back if one can't move (a spreadsheet has it open)."""
    moves: list[tuple[Path, Path]] = []
    try:
        for file in sorted(new.iterdir()):
            target = out / file.name
            for source, destination in ((target, old / file.name), (file, target)):
                if os.path.lexists(source):
                    os.replace(source, destination)
                    moves.append((source, destination))
    except OSError:
        for source, destination in reversed(moves):
            os.replace(destination, source)
        raise
