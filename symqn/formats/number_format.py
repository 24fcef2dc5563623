"""What a workbook's number means under its number format.

A format can give a number a unit, scale it, or make it a percentage, a duration or a date. The
section of the format that applies to the number must match one of the patterns here in whole.
"""

import operator
import re
from datetime import datetime
from decimal import Context, Decimal
from functools import lru_cache

from symqn.algebra.state_formulas import COMPARISONS

_TOKEN = re.compile(r'(?is)"[^"]*"|[\\_*].|\[[^\]]*\]|general|am/pm|a/p|e[+-]|.')
_CODE = re.compile(r"(?i)general|am/pm|a/p|e[+-]|[0-9#?.,%/@ymdhs]|\[.*\]")
_COLOUR_OR_LOCALE = re.compile(
    r"(?i)\[(black|blue|cyan|green|magenta|red|white|yellow|color ?[0-9]+|\$-[-\w,]+)\]"
)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?)\]")
_COMPARISONS = {**COMPARISONS, "=": operator.eq, "<>": operator.ne}

# In these patterns, all the literal text of a section stands in quotes.
_NUMBER = re.compile(
    r'(?:"(?P<before>[^"]*)")?%?'
    r"(?:general|@|[0#?]+/(?:[0#?]+|[1-9][0-9]*)"
    r"|(?:[0#?]+(?:,[0#?]+)*(?:\.[0#?]*)?|\.[0#?]+)(?:e[+-][0#]+|(?P<thousands>,*)))"
    r'%?(?:"(?P<after>[^"]*)")?'
)
_DURATION = re.compile(
    r'(?:\[h+\](?:"(?::|h|hrs?|hours?)")?)?'
    r'(?:(?:\[m+\]|m+)(?:"(?::|m|mins?)")?)?'
    r'(?:(?:\[s+\]|s+)(?:\.0+)?(?:"(?:s|secs?)")?)?'
)
_DATE = re.compile(r'(?:"[^"]*"|[/.,])*[ymdhsa](?:"[^"]*"|[ymdhs/.,]|(?<=[.0])0|am/pm|a/p)*')
_UNIT = re.compile(
    r"(?:[nuµμm]|nano|micro|milli)?s(?:e[ck]s?|econds?)?|min(?:s|utes?)?"
    r"|h(?:rs?|ours?)?|days"
)

_CONVERTED = Context(prec=14)  # a second is no decimal fraction of a day, which costs a digit
_SECONDS_A_DAY = 86_400


class Stored(str):
    """A number that the workbook stores as one, so that its point is a decimal point."""


class Unclear(Stored):
    """A number whose format is not understood. It is refused if its value is needed."""

    number_format: str


def cell_text(number: Decimal, number_format: str, epoch: datetime) -> str:
    """The number with its unit, to the 15 digits of a spreadsheet, however few are shown."""
    section = _section_for(number, number_format)
    if found := _NUMBER.fullmatch(section):
        text = _with_unit(_rounded(number), found)
    elif _is_duration(number, section):
        text = Stored(f"{_CONVERTED.multiply(number, _SECONDS_A_DAY).normalize():f} s")
    elif _DATE.fullmatch(section):
        text = _date(number, epoch)
    else:
        text = None
    if text is None:
        text = Unclear(_rounded(number))
        text.number_format = number_format
    return text


def _rounded(number: Decimal) -> Decimal:
    """A whole number is kept in full, and any other loses the noise of its binary form."""
    if number.as_tuple().exponent == 0:
        return number
    return Decimal(f"{float(number):.15g}")


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[str]:
    """The sections for numbers, in lower case, without spaces or colours, and with text quoted."""
    sections = [""]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append("")
        elif token.startswith("_") or _COLOUR_OR_LOCALE.fullmatch(token):
            continue  # _x leaves a space as wide as x
        elif _CODE.fullmatch(token):
            sections[-1] += token.lower()
        else:
            literal = re.sub(r'^[\\*"]|"$|\s', "", token)
            sections[-1] += f'"{literal.lower()}"'
    sections = [section.replace('""', "") for section in sections[:3]]
    if len(sections) > 1 and "@" in sections[-1]:
        sections.pop()  # it is for text
    return sections


def _section_for(number: Decimal, number_format: str) -> str:
    """The section that applies, or "" if that cannot be told."""
    sections = _sections(number_format)
    if not any(map(_CONDITION.search, sections)):
        if number < 0 and len(sections) > 1:
            return re.sub(r'^"[-(]"|"\)"$', "", sections[1])  # the number has its own sign
        return sections[0]  # 0 is 0 in this unit, even if a third section shows it as a dash
    for position, section in enumerate(sections, 1):
        condition = _CONDITION.match(section)
        if condition is None:
            # Only the last section is for all other numbers.
            if position == len(sections):
                return section
            return ""
        if _COMPARISONS[condition[1]](number, Decimal(condition[2])):
            return section[condition.end() :]
    return ""


def _with_unit(number: Decimal, found: re.Match[str]) -> str | None:
    """Each comma after the digits divides by 1000. Without a unit, either value may be meant."""
    literal = (found["before"] or "").removeprefix("+") + (found["after"] or "")
    thousands = len(found["thousands"] or "")
    percent_signs = found[0].count("%")
    if _UNIT.fullmatch(literal) and not percent_signs:
        return Stored(f"{number.scaleb(-3 * thousands):f} {literal}")
    if thousands or percent_signs > 1 or literal not in ("", "%"):
        return None
    if percent_signs and not literal:
        return Stored(f"{number.scaleb(2):f}%")
    return Stored(f"{number}{literal}")


def _is_duration(days: Decimal, section: str) -> bool:
    """[h]:mm:ss is one. So is mm:ss, unless it hides hours and so may be a time of day."""
    if not _DURATION.fullmatch(section):
        return False
    if section.startswith("["):
        return True
    longest = 3600 if section.startswith("m") else 60
    return "s" in section and 0 <= days * _SECONDS_A_DAY < longest


def _date(days: Decimal, epoch: datetime) -> str | None:
    from openpyxl.utils.datetime import from_excel

    try:
        return str(from_excel(float(days), epoch))
    except (OverflowError, ValueError):
        return None
