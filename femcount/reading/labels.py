"""Ids and category labels, which mean the same under other spellings."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from femcount.reading.strays import damaged_labels
from femcount.words import near_matches, tidy

_WHOLE_NUMBER = re.compile(r"'?0*(\d+)(?:[.,]0{1,2}|\.0{4,})?")


def id_key(label: object) -> str:
    """One spelling for 1001, 1001.0 and "01001", and one for "Adams" and " ADAMS"."""
    text = tidy(label).casefold()
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else text


def group_ids(ids: pd.Series | pd.Index, *, exact: bool = False) -> tuple[np.ndarray, pd.Index]:
    """A code for each entry, -1 where it is empty, and each code's id as it is first spelt."""
    codes, distinct = pd.factorize(ids)
    if distinct.dtype.kind in "iufM":
        return codes, pd.Index(distinct)
    labels = [tidy(label) if isinstance(label, str) else label for label in distinct.tolist()]
    keys = [(str(label) if exact else id_key(label)) or None for label in labels]
    merged, _ = pd.factorize(np.array(keys, dtype=object))
    groups, first = np.unique(merged, return_index=True)
    kept = pd.Index([labels[position] for position in first[groups >= 0]], tupleize_cols=False)
    return np.append(merged, -1)[codes], kept


def match_ids(ids: pd.Series | pd.Index, known: pd.Index) -> np.ndarray:
    """The position of each id among the distinct `known` ones, -1 where it is not there."""
    if ids.dtype.kind in "iuf" and known.dtype.kind in "iuf":
        return known.get_indexer(ids)
    codes, distinct = pd.factorize(ids)
    spelt = {str(label): position for position, label in enumerate(known.tolist())}
    found = [spelt.get(str(label), -1) for label in distinct.tolist()]
    if -1 in found:
        loose = {id_key(label): position for label, position in spelt.items()}
        found = [
            spelt.get(tidy(label), loose.get(id_key(label), -1)) for label in distinct.tolist()
        ]
    return np.array([*found, -1])[codes]


def keeps_apart(ids: pd.Series | pd.Index, known: pd.Series | pd.Index) -> bool:
    """Whether ids such as "a" and "A", or "01" and "1", are distinct on purpose.

    They are if both sides use the very same spellings.
    """
    return {tidy(label) for label in ids.unique()} == {tidy(label) for label in known.unique()}


def suggest_ids(unknown: Iterable[object], known: pd.Index) -> str:
    """A sentence with a near match for each of the first unknown ids, led by a space."""
    some = known[:50_000]
    pairs = [(label, near_matches(label, some, is_id=True)) for label in list(unknown)[:5]]
    hints = [f"{near[0]!r} for {tidy(label)!r}" for label, near in pairs if near]
    return f" Did you mean {', '.join(hints)}?" if hints else ""


def merge_labels(
    codes: np.ndarray, labels: list[str | None], *, keep_order: bool
) -> tuple[pd.Categorical, list[tuple[str, str]]]:
    """Categories in which labels that differ only in case, a final full stop or damage are one.

    `codes` index `labels`, where None is a missing value. The commonest spelling is kept, and
    each (variant, spelling kept) is returned too. Levels are alphabetical unless `keep_order`.
    """
    uses = np.bincount(codes[codes >= 0], minlength=len(labels))
    used = [(label, n) for label, n in zip(labels, uses.tolist(), strict=True) if label is not None]
    repairs = damaged_labels([label for label, _ in used])

    def key_of(label: str) -> str:
        return repairs.get(label, label).casefold().removesuffix(".")

    spellings: dict[str, dict[str, int]] = {}
    for label, count in used:
        variants = spellings.setdefault(key_of(label), {})
        variants[label] = -1 if label in repairs else variants.get(label, 0) + count
    kept = {key: max(variants, key=variants.__getitem__) for key, variants in spellings.items()}
    level = {key: code for code, key in enumerate(kept if keep_order else sorted(kept))}
    recode = np.array([*(-1 if label is None else level[key_of(label)] for label in labels), -1])
    merged = [
        (variant, kept[key])
        for key, variants in spellings.items()
        for variant in variants
        if variant != kept[key]
    ]
    return pd.Categorical.from_codes(recode[codes], [kept[key] for key in level]), merged
