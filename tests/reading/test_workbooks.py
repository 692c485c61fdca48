"""Stray cells, and formulas with and without results."""

import zipfile

import openpyxl
import pytest

import femcount as fc


def saved(tmp_path, rows, edits=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(tmp_path / "raw.xlsx")
    with zipfile.ZipFile(tmp_path / "raw.xlsx") as raw:
        parts = {name: raw.read(name).decode() for name in raw.namelist()}
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as archive:
        for name, text in parts.items():
            for old, new in edits:
                text = text.replace("<v />", "<v></v>").replace("<v/>", "<v></v>").replace(old, new)
            archive.writestr(name, text)
    return tmp_path / "b.xlsx"


def test_a_far_cell_is_skipped_with_a_note(tmp_path):
    path = saved(tmp_path, [["a", "b", "count"], [0, 1, 3], [1, 2, 2]], XFD1048576=7)
    data = fc.PanelCounts(path, start="a", stop="b")._observations
    assert data.count.tolist() == [3, 2]
    assert "row 1048576" in data.notes[0]


@pytest.mark.parametrize("edits", [(), [("<v></v>", "<v>0</v>")]])
def test_formulas_without_results_are_refused_where_they_are_used(tmp_path, edits):
    path = saved(tmp_path, [["time"], [1], ["=A2+1"], [3]], edits)
    with pytest.raises(fc.InputError, match=r"never stored: row 3 \('=A2\+1'\)"):
        fc.Events(path, (0, 5), missing="drop")
    path = saved(tmp_path, [["a", "b", "count", "rate"], [0, 1, 3, "=C2/2"], [1, 2, 4, 2]], edits)
    with pytest.raises(fc.InputError, match=r"'rate'.*never stored"):
        fc.fit(fc.PanelCounts(path, start="a", stop="b"), "rate")


def test_stored_results_are_read_and_errors_are_not_empty_rows(tmp_path):
    edits = [("+1</f><v></v>", "+1</f><v>2</v>"), ('<c r="A4"', '<c r="A4" t="str"')]
    path = saved(tmp_path, [["time"], [1], ["=A2+1"], ['=""'], [3]], edits)
    assert fc.Events(path, (0, 5))._observations.points.ravel().tolist() == [1, 2, 3]
    with pytest.raises(fc.InputError, match="row 3"):
        fc.Events(saved(tmp_path, [["time"], [1], ["#REF!"], [3]]), (0, 5))
