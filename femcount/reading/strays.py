"""Labels that a stray byte or a slip of the hand has set apart from a common one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from femcount.words import tidy

# A label of this many rows or fewer is suspect beside one that has five times as many.
_RARE, _RATIO = 2, 5
# With more labels than this, they are names or ids, and many differ by one letter.
_MOST_LEVELS = 100
_SHORTEST_WORD = 4  # "Stage II" and "Stage III" are no slips
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffd\u200c\u200d\u202a-\u202e]|_x00[01][0-9A-F]_")


def damaged_labels(labels: Iterable[str]) -> dict[str, str]:
    """For each label that is certainly another one damaged, that other.

    The damage is an unprintable character, UTF-8 read as Windows-1252, or a lost accent.
    """
    repairs, known = {}, dict.fromkeys(labels)
    for label in known:
        if label.isascii() and label.isprintable() and "_x00" not in label:
            continue
        guesses = [label]
        with suppress(UnicodeError):
            # Tidying has already taken a no-break space from after its "Â".
            guesses.append(re.sub("Â( |$)", " ", label).encode("cp1252").decode("utf-8"))
        guesses = [tidy(_UNPRINTABLE.sub("", guess)) for guess in guesses]
        if "\ufffd" in label and len(known) <= _MOST_LEVELS:
            pattern = re.escape(label).replace("\ufffd", "[^\0-\x7f\ufffd]")
            accented = [other for other in known if re.fullmatch(pattern, other)]
            guesses = accented if len(accented) == 1 else guesses
        if whole := [guess for guess in guesses if guess != label and guess in known]:
            repairs[label] = whole[0]
    return repairs


def likely_slips(uses: Mapping[str, int]) -> dict[str, str]:
    """For each rare label that is one character from a common one, that common one."""
    if len(uses) > _MOST_LEVELS:
        return {}
    return {
        rare: common
        for rare, few in uses.items()
        if 0 < few <= _RARE
        for common, many in uses.items()
        if many >= _RATIO * few and _is_slip(rare, common)
    }


def _is_slip(rare: str, common: str) -> bool:
    start = _shared_start(rare, common)
    end = _shared_start(rare[start:][::-1], common[start:][::-1])
    added, lost = rare[start : len(rare) - end], common[start : len(common) - end]
    # Digits and these signs carry meaning, as in "Type 2", "AB-" and "<5".
    if max(len(added), len(lost)) > 1 or re.search(r"[\d<>≤≥+-]", added + lost):
        return False
    if not lost and not (added.isalnum() and added.isascii() == common.isascii()):
        return True
    word = common[:start].rpartition(" ")[2] + common[start:].partition(" ")[0]
    return len(word) >= _SHORTEST_WORD and word.isalpha()


def _shared_start(one: str, other: str) -> int:
    differences = (at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))
