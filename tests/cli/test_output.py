import os
import signal

import pytest

from femcount.cli import output
from femcount.errors import InputError

EARLIER = {"a.csv": "old", "b.csv": "old", "notes.txt": "mine"}


@pytest.fixture
def out(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(out, then=lambda: None):
    with output.staged(out) as scratch:
        for name in ("a.csv", "b.csv"):
            (scratch / name).write_text("new")
        then()


def interrupt():
    raise KeyboardInterrupt


def test_success_replaces_the_results_and_nothing_else(out):
    write(out)
    assert contents(out) == {"a.csv": "new", "b.csv": "new", "notes.txt": "mine"}


def test_an_interruption_leaves_earlier_results_and_no_new_folder(out):
    for folder in (out, out / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt):
            write(folder, then=interrupt)
    assert contents(out) == EARLIER


def test_a_locked_file_undoes_the_moves_before_it(out, monkeypatch):
    replace = os.replace

    def refuse_b(source, destination):
        if source == out / "b.csv":
            raise PermissionError(13, "in use", str(source))
        replace(source, destination)

    monkeypatch.setattr(os, "replace", refuse_b)
    with pytest.raises(PermissionError):
        write(out)
    assert contents(out) == EARLIER


def test_ctrl_c_during_the_moves_cannot_mix_old_and_new(out, monkeypatch):
    replace = os.replace

    def with_ctrl_c(source, destination):
        signal.raise_signal(signal.SIGINT)
        replace(source, destination)

    monkeypatch.setattr(os, "replace", with_ctrl_c)
    write(out)
    assert contents(out) == {"a.csv": "new", "b.csv": "new", "notes.txt": "mine"}


def test_an_input_is_never_replaced(out):
    with pytest.raises(InputError, match="one of the inputs"):
        output.check_destination(out, ["a.csv"], [str(out / "." / "a.csv")])


def test_the_destination_must_be_a_folder(out):
    with pytest.raises(InputError, match="is a file"):
        output.check_destination(out / "a.csv" / "results", ["b.csv"])
