"""`load`: open any saved result."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from femcount.errors import InputError
from femcount.export.files import PathLike
from femcount.linalg.threads import single_threaded
from femcount.reading.files import local_path
from femcount.saving.archive import NewerFormatError, read_archive
from femcount.saving.migrations import upgraded
from femcount.saving.packing import MissingFunctionError

# A file chooses among these classes by its kind. It never names a module itself.
_KINDS = {
    "fit": ("results.fit", "Fit"),
    "relative-risk": ("results.relative_risk", "RelativeRisk"),
    "bernstein": ("bernstein.result", "BernsteinFit"),
    "hawkes": ("hawkes.result", "HawkesFit"),
    "lgcp": ("lgcp.result", "LgcpFit"),
    "nonlinear": ("nonlinear.result", "NonlinearFit"),
}


def load(path: PathLike, fields: Mapping[str, Any] | None = None) -> Any:
    """Open a file that a result's `save` wrote. No code in the file is ever run.

    Args:
        path: The file.
        fields: The functions that the fit used as fields or as `population`, by name.

    Raises:
        InputError: If the file is missing, damaged, or from a newer version of femcount.
    """
    path = local_path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        version, kind, meta, arrays = read_archive(path)
        if kind not in _KINDS:
            raise NewerFormatError(f"{path} holds an unknown model, {kind!r}. Upgrade femcount.")
        meta, arrays = upgraded(version, kind, meta, arrays)
        module, name = _KINDS[kind]
        result = getattr(import_module(f"femcount.{module}"), name)
        with single_threaded():  # as in the fit, or the factor would round differently
            return result._restore(meta, arrays, fields or {})
    except (MissingFunctionError, NewerFormatError, PermissionError, ImportError):
        raise
    except Exception as cause:  # damage can surface as nearly any error of any reader
        flaw = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause)[:200].rstrip(".")
        raise InputError(
            f"{path} is damaged, cut off, or not a saved femcount result ({flaw}). "
            "Copy it again, or repeat the fit."
        ) from cause
