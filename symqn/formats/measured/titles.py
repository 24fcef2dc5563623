"""What the words in a sheet of measurements mean."""

import re

from symqn.errors import ModelError
from symqn.formats.sheet import Row
from symqn.names import fold

_AVERAGE = r"((avg|average|mean) )?"
COLUMNS = {
    "name": r"(device|station|resource|server|queue)( ?name)?|name",
    "demand": _AVERAGE + r"(service )?(demand|usage)s?",
    "time": _AVERAGE + r"(service )?time( per visit)?",
    "visits": r"visits?( ratio| count| per job)?",
    "busy_time": r"(total )?busy( ?times?)?",
    "utilization": _AVERAGE + r"util(i[sz]ations?)?",
    "servers": r"servers",
    "kind": r"kind|type",
}
IDENTIFIER = re.compile(
    r"(.* )?(id|no|nr|num|number|name|#)|(job|task|user|process|request|pp|p|u|g)(id|nr|no|num|#)"
    r"|jobnumber|jobs?|task|request|row|index|n[°º]?|user|unnamed: 0|"
)
JOB = re.compile(r"(job|task|request|process)s?( .*|id|nr|no|#)?|pid")
DEVICE = re.compile(r"cpu|proc|disk|drum|tape|ssd|hdd|net|mem|gpu|db|\bi/?o|i/?o\b")
TOTAL = re.compile(r"((grand|sub) ?)?totals?(\W.*)?")
SUMMARY = re.compile(
    TOTAL.pattern + r"|.* total|(sum|average|avg|mean)( of .*| per job| ?\(.*)?\W*"
    r"|(overall|all( jobs| devices)?|(gesamt)?(summe|ergebnis)|gesamt|totale|totaal|somme|suma)\W*"
    r"|(итого|всего|合計|合计|总计)\W*"
)
_UNITS = "s|sec|secs|seconds|ms|us|min|minutes|hours|percent|pct"
_UNIT = re.compile(rf"\s*[(\[]([^)\]]*)[)\]]$|(?: in)?\s*(%)$|^(%)\s*|(?: in)?[ _]({_UNITS})$")
ONLY_A_UNIT = re.compile(rf"[(\[].*[)\]]|{_UNITS}|%|-|")


def words_of(title: str) -> str:
    """A title without its unit, letter case or punctuation. TaskID is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return re.sub(r"[\s_.-]+", " ", _UNIT.sub("", fold(spaced))).strip()


def unit_of(title: str) -> str:
    found = _UNIT.search(fold(title))
    unit = next(filter(None, found.groups()), "") if found else ""
    spellings = {"sec.*": "s", "min.*": "min", "percent|pct": "%", "per .*": ""}
    return next((same for other, same in spellings.items() if re.fullmatch(other, unit)), unit)


def names_jobs(header: Row) -> bool:
    """Whether a title says that the rows are jobs."""
    return any(JOB.fullmatch(words_of(title)) for title in header.cells)


def is_percentage(header: Row, row: Row, column: int) -> bool:
    return unit_of(header.cells[column]) == "%" or row.cell(column).endswith("%")


def roles_of(header: Row) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, title in enumerate(header.cells):
        for role, pattern in COLUMNS.items():
            if re.fullmatch(pattern, words_of(title)):
                if role in roles and role not in ("name", "kind"):
                    raise ModelError(f"{header.place(column)} is a duplicate column; keep one")
                roles.setdefault(role, column)
    return roles
