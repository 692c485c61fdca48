"""Every way of saving a table gives the values that were saved."""

import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely

from femcount.data.counts import PanelCounts
from femcount.data.events import Events
from femcount.errors import DataWarning, InputError
from femcount.reading import limits, survey
from femcount.reading.files import Reading
from femcount.reading.reader import read_table

MAP = {name: shapely.box(x, 0, x + 1, 1) for x, name in enumerate(["Évora", "NA", "New Town"])}
CLEAN = pd.DataFrame(
    {
        "county": list(MAP),
        "cases": [3, 0, 1204],
        "population": [950, 12345, 1234567],
        "médian age": [41.5, 38.25, 44.0],
        "sex": ["Male", "Female", "Male"],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines()
SPELLINGS = {
    "plain": TEXT.encode(),
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old mac line ends": TEXT.replace("\n", "\r").encode(),
    "decomposed accents": TEXT.replace("é", "e\u0301").replace("É", "E\u0301").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "declared delimiter": ("sep=|\n" + TEXT.replace(",", "|")).encode(),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "thousands": TEXT.replace("12345,", '"12,345",').replace("1204", '"1,204"').encode(),
    "continental thousands": (
        "county;cases;population;médian age;sex\nÉvora;3;950;41,5;Male\n"
        "NA;0;12.345;38,25;Female\nNew Town;1.204;1\u202f234\u202f567;44;Male\n"
    ).encode(),
    "title": ("Cases, by county\nTable 3\n\n" + TEXT).encode(),
    "padded title": ("cases,,,,\n,,,,\n" + TEXT).encode(),
    "empty rows": "\n".join(["", HEADER, "", ROWS[0], ",,,,", "  ", *ROWS[1:], "", ""]).encode(),
    "totals and footnote": (TEXT + "Total,1207,1247862,,\n\nSource: registry\n").encode(),
    "notes with commas": (
        TEXT + "Source: registry, 2020\nRates are per year, and rounded\n"
    ).encode(),
    "repeated header": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]).encode(),
    "trailing delimiters": "\n".join([HEADER, *(row + ",," for row in ROWS)]).encode(),
    "spaces and case": (
        " County , CASES,Population ,médian  age,sex\névora ,3,950,41.5,Male\n"
        " na, 0 ,12345,38.25, Female\nNEW  TOWN,1204,1234567,44,MALE\u00a0\n"
    ).encode(),
    "row names of R": "\n".join([HEADER, *(f"{i},{row}" for i, row in enumerate(ROWS))])
    .replace(",", "\t")
    .encode(),
}


def read(source, **options):
    columns = {"region": "county", "count": "cases", "exposure": "population"}
    return PanelCounts(source, MAP, **columns | options)._observations


def assert_clean(data):
    assert list(data.region_ids[data.region]) == list(MAP)
    assert data.count.tolist() == [3, 0, 1204]
    assert data.exposure.tolist() == [950, 12345, 1234567]
    assert data.table["médian age"].tolist() == [41.5, 38.25, 44.0]
    assert data.table["sex"].tolist() == ["Male", "Female", "Male"]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="counts.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_text_file_gives_the_clean_values(saved, spelling):
    assert_clean(read(saved(SPELLINGS[spelling])))


def test_binary_formats_give_the_clean_values(tmp_path, saved):
    CLEAN.to_excel(tmp_path / "c.xlsx", index=False, startrow=3, startcol=1)
    assert_clean(read(tmp_path / "c.xlsx"))
    assert_clean(read(saved(gzip.compress(TEXT.encode()), "c.csv.gz")))
    assert_clean(read(saved(CLEAN.to_json(orient="records"), "c.json")))
    pytest.importorskip("pyarrow")
    CLEAN.set_index("county").to_parquet(tmp_path / "c.parquet")
    assert_clean(read(tmp_path / "c.parquet"))


def test_a_data_frame_saved_by_r_is_read(tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "c.rds", CLEAN.astype({"county": object, "sex": object}))
    assert_clean(read(tmp_path / "c.rds"))


def test_the_sheet_with_the_columns_is_found_and_a_tie_is_refused(tmp_path):
    path = tmp_path / "c.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Registry extract"]}).to_excel(book, sheet_name="Notes")
        CLEAN.to_excel(book, sheet_name="Y2002", index=False)
    assert_clean(read(path))
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN.assign(cases=1).to_excel(book, sheet_name="Y2003", index=False)
    with pytest.raises(InputError, match=r"'Y2002', 'Y2003'.*sheet="):
        read(path)
    assert_clean(read(path, sheet="y2002"))
    assert read(path, sheet=3).count.tolist() == [1, 1, 1]


def test_what_was_assumed_or_skipped_is_noted(saved):
    notes = " ".join(read(saved(("Table 3\n" + TEXT + "Total,1207,,,\n").encode("cp1252"))).notes)
    assert "Windows-1252" in notes
    assert "row 1, row 6" in notes


def test_a_named_encoding_is_used(saved):
    table = read_table(saved("id,n\nŁódź,1\n".encode("cp1250")), Reading(encoding="cp1250"))
    assert table.cells["id"].tolist() == ["Łódź"]


def test_messages_number_rows_as_a_spreadsheet_does(saved):
    with pytest.raises(InputError, match=r"counts.csv.*row 6 \('<5'\)"):
        read(saved("Title\n\n" + TEXT.replace("\nNA,0", "\n\nNA,<5")))


@pytest.mark.parametrize(
    "text",
    [
        "0.25,0.5\n0.75,1\n",
        "# x y\n 0.25   0.5\n0.75\t1\n",
        "x y\n.25 .5\n.75 1\n",
        "0,25;0,5\n0,75;1",
    ],
)
def test_coordinates_need_no_header(saved, text):
    points = Events(saved(text), (0, 0, 1, 1))._observations.points
    assert points.tolist() == [[0.25, 0.5], [0.75, 1]]


def test_one_column_with_decimal_commas_is_not_split(saved):
    assert Events(saved("time\n1,5\n2,25\n"), (0, 3))._observations.points.tolist() == [
        [1.5],
        [2.25],
    ]


def test_a_label_is_not_taken_for_the_header(saved):
    table = read_table(saved("shift,hour\nnight,1\nday,2\nday,3\n"), expected=["day", "time"])
    assert list(table.cells.columns) == ["shift", "hour"]


def test_a_large_file_keeps_every_digit(tmp_path):
    points = np.random.default_rng(0).random((60_000, 2))
    pd.DataFrame(points, columns=["x", "y"]).to_csv(tmp_path / "e.csv", index=False)
    data = Events(tmp_path / "e.csv", (0, 0, 1, 1))._observations
    np.testing.assert_allclose(data.points, points, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "c.csv", "is empty"),
        (HEADER, "c.csv", "no events at all"),
        (TEXT.replace("12345,", "12,345,"), "c.csv", "Row 3 .* more cells than the header"),
        (TEXT.replace("NA", '"NA'), "c.csv", "unclosed quote"),
        (TEXT.replace("sex", "cases"), "c.csv", "Several columns"),
        (TEXT, "c.xlsx", "can't be read as a workbook"),
        (TEXT, "c.parquet", "c.parquet"),
        (bytes(range(128)), "c.dat", "not a text file"),
        (b"county\n\x81\x8d", "c.csv", "Line 2 .* encoding="),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(saved, content, name, message):
    with pytest.raises(InputError, match=message):
        read(saved(content, name))


def test_misspelt_files_columns_and_options_get_near_matches(saved):
    path = saved(TEXT)
    with pytest.raises(InputError, match=r"Did you mean 'counts\.csv'"):
        read(path.with_name("count.csv"))
    with pytest.raises(InputError, match="Did you mean 'population'"):
        read(path, exposure="popluation")
    with pytest.raises(InputError, match="Did you mean 'exposure'"):
        read(path, exposures="population")
    with pytest.raises(InputError, match="Did you mean 'drop'"):
        read(path, missing="dorp")


def test_inputs_past_a_limit_are_refused_before_they_are_read(tmp_path, saved, monkeypatch):
    with pytest.raises(InputError, match="limit is 100,000,000"):
        Events(np.broadcast_to(0.5, (10**10, 2)), (0, 0, 1, 1))
    monkeypatch.setitem(limits.LIMITS, "bytes", 10_000)
    with zipfile.ZipFile(tmp_path / "c.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 20_000)
    for path in saved("0" * 20_000), saved(gzip.compress(b"0" * 20_000), "c.gz"), archive.filename:
        with pytest.raises(InputError, match="limit is 10,000"):
            read(path)


def test_a_damaged_file_is_read_or_refused_but_never_crashes(saved):
    random = np.random.default_rng(4)
    pieces = [b"", b",", b";", b'"', b"\n", b"\t", b" ", b".", b"\xff", b"#", b"-", b"1e999"]
    refused = 0
    for _ in range(100):
        content = TEXT.encode()
        for place in random.integers(len(content), size=2):
            content = content[:place] + pieces[random.integers(len(pieces))] + content[place + 1 :]
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                assert np.isfinite(read(saved(content)).count).all()
        except InputError:
            refused += 1
    assert 0 < refused < 100


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_cdc_wonders_totals_and_notes_are_skipped(saved, delimiter):
    rows = ['"Notes"|"County"|Deaths', '|"a"|3', '"Total"|"a"|3', '|"b"|4', '"Total"||7', '"---"']
    notes = [
        '"Query Date: Jan 5, 2024 3:00:00 PM"',
        '"---"',
        "Caveats:",
        '"1. In 1999, and"',
        "2020",
    ]
    table = read_table(saved("\n".join(rows + notes * 9).replace("|", delimiter)))
    assert table.cells["Deaths"].tolist() == ["3", "4"]
    assert "row 3, rows 5 to 51" in table.notes[0]


def test_a_row_that_only_resembles_a_note_is_kept(saved):
    for text in ("id,n,m\na,1,1\nb,,\n", "id,n,m\na,1,1\nNote: new,2,2\n", "id,sex\na,f\n\nb,m\n"):
        assert len(read_table(saved(text))) == 2


def test_one_stray_byte_does_not_garble_the_accents(saved):
    data = read(saved(TEXT.encode().replace(b"Female", b"Female\xa0")))
    assert_clean(data)
    assert "stray bytes" in data.notes[0]


FEATURE = '{"type": "Feature", "geometry": {"type": "Point", "coordinates": [0, 0]}}'
COLLECTION = '{"type": "FeatureCollection", "features": [' + ", ".join([FEATURE] * 4) + "]}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("limit", "amount", "text"),
    [
        ("rows", 3, TEXT),
        ("columns", 5, TEXT),
        ("cells", 15, TEXT),
        ("features", 4, COLLECTION),
        ("vertices", 4, COLLECTION),
        ("features", 9, "POLYGON ((0 0, 1 0, 1 1, 0 0))\n" * 9),
    ],
)
def test_text_is_counted_exactly_before_it_is_decoded(
    saved, monkeypatch, limit, amount, text, encoding
):
    path = saved(gzip.compress(text.encode(encoding)), "c.gz")
    monkeypatch.setattr(survey, "_CHUNK", 131)
    monkeypatch.setitem(limits.LIMITS, limit, amount)
    assert len(read_table(path))
    monkeypatch.setitem(limits.LIMITS, limit, amount - 1)
    with pytest.raises(InputError, match=f"{amount} {limit} in c.gz, and the limit"):
        read_table(path, Reading(encoding="no such encoding"))


@pytest.mark.parametrize(("known", "unknown"), [(42001, 42003), ("E02000101", "E02000102")])
def test_an_unknown_number_is_not_offered_another_regions(known, unknown):
    table = pd.DataFrame({"id": [known, unknown], "count": [1, 2]})
    with pytest.raises(InputError, match="lacks") as caught:
        PanelCounts(table, {known: shapely.box(0, 0, 1, 1)}, region="id")
    assert "Did you mean" not in str(caught.value)
