"""From a formula as the user wrote it to terms over known variables."""

import ast
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from femcount.errors import InputError
from femcount.formulas import expressions
from femcount.formulas.calls import Call, Signature, grouping_in, read_call, split_calls
from femcount.formulas.size import check_size
from femcount.words import did_you_mean, listing, name_key

_QUOTED = re.compile(r"""Q\(\s*(["'])(?P<q>.*?)\1\s*\)|`(?P<b>[^`]*)`""")
_LITERAL = re.compile(r""""[^"]*"|'[^']*'|\d+\.?\d*([eE][+-]?\d+)?|%in%""")
_WORDS = re.compile(r"[^\W\d][\w.]*")
_PHRASE = re.compile(r"[^\W\d][\w.]*( +[\w.]+)*")
_CALL_OR_KEYWORD = re.compile(r"\s*(\(|=(?!=))")
_PLACEHOLDER = re.compile(r""""[^"]*"|'[^']*'|\b_v(\d+)_\b""")
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False"}


@dataclass(frozen=True)
class Formula:
    """Terms are tuples of factors, and factors are expressions in `_v0_`, `_v1_`, ....

    `variables` maps those placeholders to columns and fields, `spellings` to what the user wrote.
    `calls` are the penalised terms.
    """

    terms: tuple[tuple[str, ...], ...]
    variables: dict[str, str]
    spellings: dict[str, str]
    calls: tuple[Call, ...] = ()

    def label(self, factor: str) -> str:
        """The factor in the user's spelling, as formulaic would print it."""
        if factor in self.spellings:
            return self.spellings[factor]

        def spell(match: re.Match[str]) -> str:
            name = self.spellings.get(match[0])
            return match[0] if name is None else name if name.isidentifier() else f"`{name}`"

        return _PLACEHOLDER.sub(spell, factor)

    def needs(self, factor: str) -> dict[str, str]:
        """The part of `variables` that a factor reads."""
        found = (match[0] for match in _PLACEHOLDER.finditer(factor))
        return {name: self.variables[name] for name in found if name in self.variables}


def _fold(name: str) -> str:
    """A name without its letter case, accents and spacing."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return name_key("".join(letters))


def parse_formula(
    text: str,
    names: Sequence[str],
    always: Sequence[str] = (),
    signatures: Mapping[str, Signature] | None = None,
) -> Formula:
    """Parse `text` over the variables `names`. Those of `always` that it omits are added.

    `signatures` are those of the penalised terms that it may call.
    """
    import formulaic

    variables: dict[str, str] = {}
    spellings: dict[str, str] = {}

    def placeholder(name: str, spelling: str) -> str:
        key = next((key for key, known in variables.items() if known == name), None)
        if key is None:
            key = f"_v{len(variables)}_"
            variables[key], spellings[key] = name, spelling
        return key

    response, tilde, right = text.partition("~")
    if tilde and response.strip() and "`" not in response:
        raise InputError(
            f"The formula {text!r} has a left-hand side, but the data already say what is "
            f"counted. Write only the covariates: {right.strip()!r}."
        )
    body = (right if tilde and not response.strip() else text).strip() or "1"
    scanned = list(_scan(body, names))
    pieces = [placeholder(name, word) if name else word for word, name in scanned]
    fixed, found = split_calls([word for word, _ in scanned], pieces, signatures or {})
    if group := grouping_in(fixed):
        group = Formula((), variables, spellings).label(group)
        raise InputError(
            f"The formula {text!r} has a random effect as lme4 writes it. Here an effect for each "
            f"level is re({group}), and there are no random slopes."
        )
    check_size(fixed, text)
    added = [(placeholder(name, name),) for name in always if name not in variables.values()]
    try:
        parsed = formulaic.Formula(fixed)
        if not isinstance(parsed, formulaic.formula.SimpleFormula):
            raise SyntaxError("it has several parts")
        terms = [tuple(str(factor.expr) for factor in term.factors) for term in parsed]
        terms = [tuple(_tidy(factor) for factor in term) for term in terms if term != ("1",)]
        found = [(label, _tidy(call)) for label, call in found]
    except Exception as cause:
        # formulaic's parser meets malformed text with many kinds of exception, not only its own.
        raise InputError(
            f"The formula {text!r} can't be read. Join terms with + or *, close every bracket, "
            "and put arithmetic inside I(), as in 'sex * age + log(income) + I(dose / 10)'."
        ) from cause
    calls = tuple(read_call(label, call, signatures or {}) for label, call in found)
    formula = Formula((*terms, *added), variables, spellings, calls)
    for factor in {factor for term in terms for factor in term}:
        expressions.check(factor, formula.label(factor))
    return formula


def _tidy(factor: str) -> str:
    # R's users write powers with ^, which binds too loosely in Python to be left as it is.
    powers = re.sub(r""""[^"]*"|'[^']*'|\^""", lambda m: "**" if m[0] == "^" else m[0], factor)
    return ast.unparse(ast.parse(powers.strip(), mode="eval"))


def _scan(text: str, names: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    """Split a formula into pieces of text, each with the variable that it names, if any."""
    folded = {_fold(name) for name in names}
    at = 0
    while at < len(text):
        if quoted := _QUOTED.match(text, at):
            spelling = quoted["q"] or quoted["b"] or ""
            yield spelling, _resolve(spelling, names)
            at = quoted.end()
        elif spelling := _longest_name(text, at, folded):
            yield spelling, _resolve(spelling, names)
            at += len(spelling)
        elif literal := _LITERAL.match(text, at):
            yield literal[0], None
            at = literal.end()
        elif (word := _WORDS.match(text, at)) and (phrase := _PHRASE.match(text, at)):
            if _CALL_OR_KEYWORD.match(text, word.end()) or word[0] in expressions.BARE_WORDS:
                yield word[0], None
            elif word[0] in _CONSTANTS:
                yield _CONSTANTS[word[0]], None
            else:
                raise _unknown(phrase[0], names)
            at = word.end()
        else:
            yield " " if text[at].isspace() else text[at], None
            at += 1


def _longest_name(text: str, start: int, folded: set[str]) -> str:
    """The longest variable that is written without quotes at `start`, or ""."""
    if not (text[start].isalnum() or text[start] in "_%#"):
        return ""
    best = ""
    for end in range(start + 1, min(len(text), start + 200) + 1):
        candidate = text[start:end]
        if candidate[-1].isspace() or re.match(r"[\w.]", text[end : end + 1]):
            continue
        if _fold(candidate) not in folded or _LITERAL.fullmatch(candidate):
            continue
        if best and re.match(r"\s*[-+*:/]", candidate[len(best) :]):
            # With columns "a", "b" and "a:b", the formula a:b keeps its usual meaning.
            following = _WORDS.search(candidate, len(best))
            if following and _fold(following[0]) in folded:
                break
        if not _CALL_OR_KEYWORD.match(text, end):
            best = candidate
    return best


def _resolve(spelling: str, names: Sequence[str]) -> str:
    if spelling in names:
        return spelling
    matches = [name for name in names if _fold(name) == _fold(spelling)]
    if len(matches) > 1:
        raise InputError(
            f"{spelling!r} in the formula could be any of {matches}. Spell it as one of them."
        )
    if not matches:
        raise _unknown(spelling, names)
    return matches[0]


def _unknown(spelling: str, names: Sequence[str]) -> InputError:
    if names:
        hint = f"{did_you_mean(spelling, names)} The choices are {listing(names, 20)}."
    else:
        hint = " The data have no columns: give a table of subjects, or spatial fields."
    return InputError(f"{spelling!r} in the formula is neither a column nor a field.{hint}")
