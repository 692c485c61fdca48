"""Refuse a formula that would expand to too many terms, before anything expands it."""

import math
import re
from collections.abc import Iterator

from femcount.errors import InputError
from femcount.formulas.factors import MAX_COLUMNS

# A power is expanded into every ordered choice of its terms before the repeats are dropped.
_MAX_CHOICES = 500_000
_TOKENS = re.compile(r""""[^"]*"|'[^']*'|%in%|\*\*|[\w.]+\s*\(|[\w.]+|\S""")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "**": 4, "^": 4}


def check_size(text: str, written: str) -> None:
    """`text` has placeholders for its variables. What can't be read is left to the parser."""
    tokens = [*_operands(text), ""]
    # Repeats cancel, so k distinct factors make fewer than 2^k terms.
    most = 2.0 ** min(len(set(tokens) - {*_BINDING, "(", ")", ""}), 100)
    sizes = [0.0]  # the number of terms of each operand so far
    pending: list[str] = []  # the operators and open brackets between them

    def reduce(binding: int) -> None:
        while pending and _BINDING.get(pending[-1], 0) >= binding and len(sizes) > 1:
            right, left = sizes.pop(), sizes.pop()
            operator = pending.pop()
            size = {"*": left + right + left * right, ":": left * right, "-": left}
            sizes.append(min(size.get(operator, left + right), most))

    try:
        for before, token in zip(["", *tokens], tokens, strict=False):
            if before in ("**", "^") and token.isdecimal():
                pending.pop()
                power, base = min(int(token), 100), int(min(sizes[-1], 1e6))
                terms = sum(math.comb(base, k) for k in range(1, power + 1))
                sizes[-1] = math.inf if base**power > _MAX_CHOICES else min(terms, most)
            elif token in _BINDING or token in (")", ""):
                reduce(_BINDING.get(token, 1))
                pending.pop() if token == ")" else pending.append(token)
            else:
                pending.append(token) if token == "(" else sizes.append(float(token != "1"))
            if sizes[-1] > MAX_COLUMNS:
                raise InputError(
                    f"The formula {written[:200]!r} expands to too many terms. The limit is "
                    f"{MAX_COLUMNS:,} coefficients: name only the interactions that you need."
                )
    except IndexError:
        return


def _operands(text: str) -> Iterator[str]:
    """The tokens, with each call or {expression} as one."""
    depth, call = 0, ""
    for token in _TOKENS.findall(text):
        if depth or token == "{" or (token.endswith("(") and token != "("):
            depth += token.endswith(("(", "{")) - (token in (")", "}"))
            call += token
            if depth:
                continue
            token, call = call, ""
        yield token
