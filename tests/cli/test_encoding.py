"""Redirected output on Windows is in cp1252."""

import ast
import io
import sys
from pathlib import Path

import femcount
from femcount.cli import main

PACKAGE = Path(femcount.__file__).parent
# Figures and the studies' pages go to files in UTF-8, and readers look for odd characters.
EXEMPT = {"plots", "plots.py", "studies", "reading", "words.py", "censoring.py"}


def is_printable(text):
    return len(text.encode("cp1252", "ignore")) == len(text)


def literals(node):
    """The strings in a syntax tree, but for docstrings."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from literals(child)


def test_the_packages_own_words_can_all_be_printed():
    unprintable = []
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if not is_printable(source) and EXEMPT.isdisjoint(path.relative_to(PACKAGE).parts):
            unprintable += [text for text in literals(ast.parse(source)) if not is_printable(text)]
    assert unprintable == []


def test_the_command_escapes_the_letters_that_its_stream_lacks(tmp_path, monkeypatch):
    rows = [f"{t},{t + 1},{5 + t % 3},{['Aachen', 'Łódź'][t % 2]}" for t in range(12)]
    (tmp_path / "t.csv").write_text("\n".join(["a,b,n,town", *rows]), encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(femcount.Fit, "report", lambda fit, path: path.touch())  # slow to draw
    monkeypatch.chdir(tmp_path)
    line = "fit-counts t.csv --start a --stop b --count n --covariates town --mesh 2 --out out"
    assert main(line.split()) == 0
    assert "\\u0141ód\\u017a" in stream.buffer.getvalue().decode("cp1252")
