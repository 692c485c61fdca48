"""English for what a column holds, whatever the column is called.

A column's name is seldom a noun ("count2", "N_OBS", "pop_2010"), so only the words listed here
enter a sentence. Any other column holds "events" or "units of exposure".
"""

import re
from typing import NamedTuple


class Noun(NamedTuple):
    one: str
    many: str

    def per(self, number: int) -> str:
        """Such as "per birth" or "per 1,000 births"."""
        return f"per {self.one}" if number == 1 else f"per {number:,} {self.many}"


def _regular(words: str) -> dict[str, Noun]:
    """Nouns whose plural ends in a plain s, under both of their forms."""
    nouns = [Noun(word, f"{word}s") for word in words.split()]
    return {form: noun for noun in nouns for form in noun}


EVENT, PERSON = Noun("event", "events"), Noun("person", "people")
EXPOSURE = Noun("unit of exposure", "units of exposure")
EXPECTED = Noun("expected", "expected")

_COUNTED = _regular(
    "accident admission animal arrest arrival attack bird birth bite call cancer capture case "
    "claim collision crime death detection earthquake egg episode event failure fall fire "
    "fracture hospitalisation hospitalization incident individual infection insect lesion "
    "nest notification outbreak patient plant recurrence relapse report seedling seizure sighting "
    "stillbirth suicide theft tick tree tumor tumour visit"
) | {
    form: noun
    for noun in (
        Noun("crash", "crashes"),
        Noun("diagnosis", "diagnoses"),
        Noun("fatality", "fatalities"),
        Noun("injury", "injuries"),
        Noun("larva", "larvae"),
        Noun("mosquito", "mosquitoes"),
    )
    for form in noun
}
_AT_RISK = (
    _regular(
        "adult animal birth day farm hectare herd hour household inhabitant month night patient "
        "resident sample test trap visit week year"
    )
    | dict.fromkeys(["people", "person", "persons", "pop", "popn", "population"], PERSON)
    | dict.fromkeys(["py", "pyr", "pyrs", "pyears"], Noun("person-year", "person-years"))
    | {"children": Noun("child", "children"), "women": Noun("woman", "women")}
    | {"men": Noun("man", "men")}
    | {
        form.replace("-", ""): noun
        for form, noun in _regular(
            "bed-day patient-day patient-year person-day person-month person-year trap-day "
            "trap-night"
        ).items()
    }
)
# Words that leave an exposure's unit as it is. Any other, such as "thousands", may change it.
_NEUTRAL = re.compile(r"n|no|num|number|of|total|tot|live|at|risk|mid|est|(19|20)\d\d")


def counted_in(column: str) -> Noun | None:
    """What a column of counts holds, if its name says: "deaths" for "lung_deaths_2019"."""
    return next((_COUNTED[word] for word in _words(column)[::-1] if word in _COUNTED), None)


def at_risk_in(column: str) -> Noun | None:
    """The unit of a column of exposures, if its name leaves no doubt."""
    words = [word for word in _words(column) if not _NEUTRAL.fullmatch(word)]
    if any(word.startswith("expected") for word in words) and not set(words) & set(_AT_RISK):
        return EXPECTED
    return _AT_RISK.get("".join(words))


def may_be_expected(column: str) -> bool:
    """Whether the name has a short form of "expected", which may also stand for "exposure"."""
    return bool({"e", "ei", "exp", "expd", "expect", "expected"} & set(_words(column)))


def _words(name: str) -> list[str]:
    """The words and numbers of a name in lower case, be it snake_case, dotted or camelCase."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
