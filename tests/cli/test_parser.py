import dataclasses
import inspect
import shlex
import subprocess
import sys

import pytest

import femcount as fc
from femcount.cli import parser
from femcount.cli.flags import PAGE
from femcount.reading.files import Reading


@pytest.mark.parametrize("command", parser.EXAMPLES)
def test_help_shows_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        parser.parse([command, "--help"])
    examples = capsys.readouterr().out.partition("examples:\n")[2].replace("\\\n", "").splitlines()
    assert {parser.parse(shlex.split(line)[1:]).command for line in examples} == {command}


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "femcount", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fit-counts" in result.stdout
    assert "argparse" in result.stderr and "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("command", "data"), [("fit-counts", "PanelCounts"), ("fit-events", "Events")]
)
def test_the_flags_are_the_arguments_of_the_library(command, data):
    arguments = {
        *inspect.signature(getattr(fc, data)).parameters,
        *inspect.signature(fc.fit).parameters,
    }
    arguments |= {field.name for field in dataclasses.fields(Reading)}
    arguments |= set(PAGE[data]) & set(inspect.signature(fc.Fit.explore).parameters)
    arguments |= {"standard"} if data == "PanelCounts" else set()  # that of `by_region`
    flags = {action.dest for action in parser.build()[1][command]._actions}
    assert flags - {"help", "out", "traceback", "report"} == arguments - {
        "data",
        "reading",
        "misspelt",
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit-counts t.csv --exposur people", "Did you mean --exposure?"),
        ("fit-counts t.csv --covariates sex + age", "Put quotes"),
        ("fit-counts t.csv --mesh 0", "at least 1"),
        ("fit-events t.csv --field =dem.tif", "NAME=FILE"),
        ("predict fit.femcount", "--at"),
        ("reproduce theses", "thesis"),
    ],
)
def test_a_mistake_in_the_flags_exits_2_with_the_remedy(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        parser.parse(line.split())
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("library", "command"),
    [
        ("leave them out with missing='drop'.", "leave them out with --missing drop."),
        ('or use penalty="thin-plate".', "or use --penalty thin-plate."),
        ("Name it with region_id=.", "Name it with --region-id."),
        ("Pass dayfirst=True or dayfirst=False", "Pass --dayfirst or --no-dayfirst"),
        ("such as covariates='C(year)'", "such as --covariates 'C(year)'"),
        ("domain=(5, 1) is not a period", "--domain 5 1 is not a period"),
        ("The term bs(x, df=4) and the id 'count=3'", "The term bs(x, df=4) and the id 'count=3'"),
    ],
)
def test_messages_name_flags_rather_than_keywords(library, command):
    assert parser.as_flags(library) == command


def test_a_list_of_numbers_may_start_with_a_minus_sign():
    options = parser.parse(["fit-events", "events.csv", "--domain", "-80,33,-75,37"])
    assert [word.strip() for word in options.domain] == ["-80,33,-75,37"]
