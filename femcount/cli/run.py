"""Parse the command line, run a subcommand, and turn its outcome into an exit status."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NoReturn

from femcount.cli.output import on_signals
from femcount.cli.parser import as_flags, parse
from femcount.errors import ConvergenceWarning, DataWarning, InputError

FAILED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141
_OBJECTS = 1_000_000  # new ones, between two collections of garbage


def program() -> NoReturn:
    """`main`, in a process that is the command's alone."""
    # femcount has threads of its own. BLAS's would spin on their cores after each load and fork.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status: list[int] = []
    atexit.register(_leave, status)  # before any library's handler, and so run after them all
    status.append(_run(None, is_alone=True))
    sys.exit(status[0])


def _leave(status: list[int]) -> None:
    """End the process without taking the libraries' objects apart one by one."""
    if status == [0]:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    return _run(arguments, is_alone=False)


def _run(arguments: Sequence[str] | None, is_alone: bool) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Users' names may have letters that a legacy console or a redirected stream lacks.
            stream.reconfigure(errors="backslashreplace")
    options = vars(parse(arguments))
    name, debug = options.pop("command"), options.pop("traceback", False)
    try:
        with warnings.catch_warnings(), on_signals(_interrupt), _rare_collections():
            warnings.simplefilter("default", DataWarning)
            warnings.simplefilter("default", ConvergenceWarning)
            warnings.showwarning = _show_warning
            # Only now, so that --help and mistakes in the flags don't wait for numpy.
            from femcount.cli.warming import warming

            with warming() if is_alone else nullcontext():
                import femcount.cli.commands as commands

                getattr(commands, name.replace("-", "_"))(**options)
            sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain at its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except Exception as error:
        if debug:
            raise
        return _explain(error)
    return 0


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Looking for garbage among the libraries' objects would take a tenth of a short run."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.freeze()  # this pair counts all objects as old, or they would be looked through at once
        gc.unfreeze()
        gc.set_threshold(*usual)


def _explain(error: Exception) -> int:
    if isinstance(error, InputError):
        return _fail(f"error: {as_flags(str(error))}", BAD_INPUT)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"error: {place}{error.strerror or error}", BAD_INPUT)
    if isinstance(error, MemoryError):
        return _fail("error: out of memory. Ask for fewer elements with --mesh.", FAILED)
    return _fail(
        f"internal error: {type(error).__name__}: {error}\n"
        "This is a fault in femcount. Run again with --traceback for the details to report.",
        FAILED,
    )


def _fail(message: str, status: int) -> int:
    print(f"femcount: {message}", file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"femcount: warning: {as_flags(str(message))}", file=sys.stderr)


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt
