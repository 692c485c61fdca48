"""The subcommands and their flags. This file imports nothing that is slow to load."""

import argparse
import difflib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from femcount.cli import flags

RESULTS = Path("femcount-results")
STUDIES = ("thesis", "integration", "bernstein", "hawkes")
_KEYWORD = re.compile(
    r"""(?<![\w'"(/=-])(?P<name>[a-z_]+)=(?P<value>'[^']*'|"[^"]*"|\([^)]*\)|\w+)?"""
)

EXAMPLES = {
    "demo": "femcount demo --out maps",
    "fit-counts": """\
femcount fit-counts counts.csv --regions counties.geojson --region county \\
    --count cases --exposure population --covariates "sex + age" --out results
femcount fit-counts visits.xlsx --start from --stop to --count seizures \\
    --subject id --covariates "treatment + log(baseline)" --family negbin
femcount fit-counts weekly.csv --time year week --count cases""",
    "fit-events": """\
femcount fit-events nests.csv --domain park.shp --coords x y \\
    --field elevation=elevation.tif --out results
femcount fit-events onsets.csv --coords date --domain 2020-01-01 2021-01-01
femcount fit-events spells.csv --subject id --start tstart --stop tstop --status status""",
    "predict": """\
femcount predict results/fit.femcount --at sites.csv --out results
femcount predict results/fit.femcount --regions districts.gpkg --aggregate mean""",
    "reproduce": "femcount reproduce thesis --samples 100 --workers 4 --out thesis",
}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The flags that were given, under the names of the library's arguments.

    A flag that was left out is absent, so that the library's default is the only one.
    """
    parser, commands = build()
    arguments = sys.argv[1:] if arguments is None else arguments
    # argparse would take "-80,33,-75,37" for a flag, but not with a space in front.
    arguments = [f" {word}" if re.match(r"-[\d.]+,", word) else word for word in arguments]
    options, surplus = parser.parse_known_args(arguments or ["--help"])
    if surplus:
        command = commands[options.command]
        near = difflib.get_close_matches(surplus[0].partition("=")[0], _flags(command), n=1)
        hint = f"Did you mean {near[0]}?" if near else "Put quotes round values with spaces."
        command.exit(2, f"{command.prog}: error: {surplus[0]} is not an option. {hint}\n")
    return options


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The command's parser, and that of each subcommand."""
    parser = argparse.ArgumentParser(
        prog="femcount",
        argument_default=argparse.SUPPRESS,
        description="Estimate where and when events happen, from counts or from locations.",
        epilog=_examples("\n".join(EXAMPLES.values())) + "\n\nFor more: femcount COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, purpose: str, out: Path | None) -> argparse.ArgumentParser:
        command = subparsers.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=_examples(EXAMPLES[name]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        where = f"folder for the results (default: {out or RESULTS / 'STUDY'})"
        command.add_argument("--out", type=flags.folder, default=out, metavar="DIR", help=where)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        return command

    add("demo", "fit two bundled data sets and draw their maps", Path("femcount-demo"))
    flags.add_counts(add("fit-counts", "fit counts per region, per period or at points", RESULTS))
    flags.add_events(add("fit-events", "fit the locations or the times of events", RESULTS))
    flags.add_predict(add("predict", "evaluate a saved fit at points or over regions", RESULTS))
    _add_reproduce(add("reproduce", "run the simulations and analyses of a paper", None))
    return parser, subparsers.choices


def as_flags(message: str) -> str:
    """A message of the library, with `missing='drop'` and the like spelt as `--missing drop`."""
    known = {flag for command in build()[1].values() for flag in _flags(command)}

    def respell(match: re.Match[str]) -> str:
        flag, value = "--" + match["name"].replace("_", "-"), match["value"] or ""
        if flag not in known:
            return match[0]
        if value in ("True", "False"):
            return flag if value == "True" else f"--no-{flag[2:]}"
        if re.fullmatch(r"""(['"])[\w:-]+\1|\(.*\)""", value):
            value = value[1:-1].replace(",", "")
        return f"{flag} {value}".rstrip()

    return _KEYWORD.sub(respell, message)


def _flags(command: argparse.ArgumentParser) -> list[str]:
    return re.findall(r"--[a-z-]+", command.format_usage())


def _add_reproduce(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("study", choices=STUDIES, metavar="STUDY", help=", ".join(STUDIES))
    add("parts", nargs="*", metavar="PART", help="the parts to run (default: all)")
    add("--samples", type=flags.positive, metavar="N", help="simulated samples per setting")
    add("--full", action="store_true", help="use the paper's own sizes, which takes much longer")
    add("--workers", type=flags.positive, metavar="N", help="processes to run at once")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    add("--seed", type=flags.natural, metavar="N", help="seed of the random numbers")


def _examples(text: str) -> str:
    return "examples:\n" + "\n".join(f"  {line}" for line in text.splitlines())


class _Version(argparse.Action):
    """As argparse's own action, but looks the version up only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"femcount {version('femcount')}")
        parser.exit()
