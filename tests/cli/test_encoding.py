"""Redirected output on Windows is in cp1252."""

import ast
import io
import sys
from pathlib import Path

import femcount
from femcount.cli import main

PACKAGE = Path(femcount.__file__).parent


def test_the_packages_own_words_can_all_be_printed():
    """Figures and the studies' pages are files in UTF-8, and readers look for odd characters."""
    unprintable = []
    for path in PACKAGE.rglob("*.py"):
        if {"plots", "plots.py", "studies", "reading", "words.py"} & {
            *path.relative_to(PACKAGE).parts
        }:
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and len(text.encode("cp1252", "ignore")) < len(text):
                unprintable.append((path.name, node.lineno))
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
