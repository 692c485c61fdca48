"""Public names and their arguments stay for good: `public_names.txt` may only gain by an edit."""

import dataclasses
import inspect
import re
from pathlib import Path

import femcount as fc

HERE = Path(__file__).parent
REFERENCE = (HERE.parent / "docs" / "reference.md").read_text("utf-8")
BUILT_BY_USERS = (
    "Events",
    "PanelCounts",
    "Raster",
    "Mesh",
    "Space",
    "OperatorPenalty",
    "MeshIntegral",
)


def arguments(function):
    """Names, order and defaults, without the annotations."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(bare))


def members(path, cls):
    """Those that the reference picks, or else all without an underscore."""
    if picked := re.search(rf"::: {path}\n(?: .*\n)*? +members: (.*)", REFERENCE):
        return [] if picked[1] == "false" else sorted(re.findall(r"\w+", picked[1]))
    fields = [field.name for field in dataclasses.fields(cls)]
    return sorted(name for name in {*dir(cls), *fields} if not name.startswith("_"))


def describe(path, item):
    if inspect.ismodule(item):
        for name in item.__all__:
            yield from describe(f"{path}.{name}", getattr(item, name))
    elif inspect.isclass(item):
        yield path + (arguments(item) if item.__name__ in BUILT_BY_USERS else "")
        for name in [] if issubclass(item, Exception) else members(path, item):
            yield from describe(f"{path}.{name}", getattr(item, name, None))
    else:
        yield path + (arguments(item) if callable(item) else "")


def test_the_public_names_and_their_arguments_are_the_released_ones():
    released = (HERE / "public_names.txt").read_text("utf-8").splitlines()
    assert list(describe("femcount", fc)) == released


def test_the_reference_lists_every_exported_name():
    packages = ("lgcp", "bernstein", "hawkes", "nonlinear", "studies")
    names = {f"{package}.{name}" for package in packages for name in getattr(fc, package).__all__}
    names |= set(fc.__all__) - set(packages)
    assert set(re.findall(r"^::: femcount\.(.+)", REFERENCE, re.M)) == names
