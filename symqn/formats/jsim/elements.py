"""The elements of a JSIM file. A parameter is a Java object: a class, with a value or parts."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TypeVar, cast
from xml.etree.ElementTree import Element

from symqn.algebra.text import brief
from symqn.algebra.values import probability, to_value
from symqn.errors import ModelError

K = TypeVar("K")

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
ROUNDING = Fraction(1, 10**6)
"""How far a sum may be off. JMT keeps some probabilities in single precision."""

_PARAMETER = ("name classpath array", "value refclass subparameter")
_LAYOUT = {  # each element's attributes, and its children
    "archive": ("name timestamp", "sim jmodel results"),
    "sim": (  # these attributes steer the run and its log
        "name seed debug polling maxsamples minsamples maxtime maxsimulated maxevents "
        "disablestatisticstop logpath logreplacemode logdelimiter logdecimalseparator",
        "userclass node measure connection blockingregion preload",
    ),
    "userclass": ("name type priority referencesource customers softdeadline", ""),
    "node": ("name", "section classsoftdeadlines quantumsize quantumswitchovertime"),
    "quantumsize": ("", "quantasize"),
    "quantasize": ("", ""),
    "quantumswitchovertime": ("", "quantumswitchovertime"),
    "classsoftdeadlines": ("", "softdeadline"),  # only refused disciplines go by deadlines
    "softdeadline": ("", ""),
    "section": ("classname", "parameter"),
    "parameter": _PARAMETER,
    "subparameter": _PARAMETER,
    "value": ("", ""),
    "refclass": ("", ""),
    "connection": ("source target", ""),
    "blockingregion": (
        "name type",
        "regionnode globalconstraint globalmemoryconstraint classconstraint "
        "classmemoryconstraint droprules classweight classsize classsoftdeadline",
    ),
    "regionnode": ("nodename", ""),
    "globalconstraint": ("maxjobs", ""),
    "globalmemoryconstraint": ("maxmemory", ""),
    "classconstraint": ("jobclass maxjobsperclass", ""),
    "classmemoryconstraint": ("jobclass maxmemoryperclass", ""),
    "droprules": ("jobclass dropthisclass", ""),
    "classweight": ("jobclass weight", ""),
    "classsize": ("jobclass size", ""),
    "classsoftdeadline": ("jobclass softdeadline", ""),
    "preload": ("", "stationpopulations"),
    "stationpopulations": ("stationname", "classpopulation"),
    "classpopulation": ("refclass population", ""),
}
_OTHER_NAMES = {
    "NetStrategy": "QueuePutStrategy",
    "PreemptiveStrategy": "QueuePutStrategy",
    "ServerStrategy": "ServiceStrategy",
}


def refused(what: str, instead: str = "") -> ModelError:
    """The error for a part of the drawing that a `Network` cannot hold."""
    if instead:
        return ModelError(f"symqn cannot solve {what}; {instead}")
    return ModelError(f"symqn cannot solve {what}")


def check_layout(root: Element) -> None:
    """Refuse every unknown element and attribute of the model, for it may change the results."""
    pending = [(root, f"<{root.tag}>")]
    while pending:
        element, where = pending.pop()
        if element.tag in ("node", "userclass", "blockingregion"):
            where = f"{element.tag} {element.get('name')!r}"
        attributes, children = (names.split() for names in _LAYOUT[element.tag])
        strange = [f"attribute {k}" for k in element.attrib if k not in attributes and k[0] != "{"]
        strange += [f"element <{child.tag}>" for child in element if child.tag not in children]
        if strange:
            raise ModelError(f"{where} has the unknown {strange[0]}, which may change the model")
        pending += [(child, where) for child in element if child.tag in _LAYOUT]


def kind(parameter: Element) -> str:
    """The Java class without its package. The `name` of a strategy is only a label."""
    return parameter.get("classpath", "").rpartition(".")[2]


def parts(parent: Element) -> list[Element]:
    return [child for child in parent if child.tag in ("parameter", "subparameter")]


def parameters(parent: Element, required: str, optional: str = "") -> dict[str, Element]:
    """The parameters by name. One that is not listed is refused."""
    owner, found = parent.get("classname") or kind(parent), {}
    for child in parts(parent):
        name = _OTHER_NAMES.get(label := child.get("name", ""), label)
        if name not in f"{required} {optional}".split():
            raise refused(f"the parameter {brief(label)} of {owner}")
        if name in found:
            raise ModelError(f"{owner} has the parameter {name} twice; give it once")
        found[name] = child
    for name in required.split():
        if name not in found:
            raise ModelError(f"{owner} has no parameter {name}; save the model in JMT again")
    return found


def plain(strategy: Element) -> str:
    """The kind of a strategy that takes no parameter."""
    parameters(strategy, "")
    return kind(strategy)


def text(parameter: Element) -> str:
    if parts(parameter) or len(parameter.findall("value")) != 1:
        raise ModelError(f"the parameter {brief(parameter.get('name'))} must hold one <value>")
    return parameter.findtext("value", "").strip()


def is_null(parameter: Element) -> bool:
    return not parts(parameter) and parameter.findtext("value", "").strip() == "null"


def decimal(given: str | None, where: str) -> Fraction:
    """A number exactly as it is written."""
    if not re.fullmatch(f"[-+]?{NUMBER}", given or ""):
        raise ModelError(f"{where} = {brief(given)} is not a number")
    return cast(Fraction, to_value(given, where))


def number(parameter: Element) -> Fraction:
    return decimal(text(parameter), parameter.get("name", "a value"))


def of_class(array: Element, job_class: str) -> Element:
    """A class's entry in an array, where each entry follows the names of its classes."""
    found, is_next = [], False
    for child in array:
        if child.tag == "refclass":
            is_next = is_next or (child.text or "").strip() == job_class
        elif is_next:
            found.append(child)
            is_next = False
    if len(found) != 1:
        raise ModelError(
            f"{array.get('name')} has {len(found)} entries for class {job_class!r}; give it one"
        )
    return found[0]


def name_classes(array: Element, classes: Sequence[str]) -> None:
    """JMT names no class before a load-dependent entry, so name each entry by its position."""
    entries, children = parts(array), list(array)
    if len(entries) == len(classes):
        for job_class, entry in zip(classes, entries, strict=True):
            before = children[: children.index(entry)]
            if not before or before[-1].tag != "refclass":
                (label := Element("refclass")).text = job_class
                array.insert(list(array).index(entry), label)


def whole_shares(given: Mapping[K, Fraction], where: str) -> dict[K, Fraction]:
    """The probabilities above 0, freed of the rounding that keeps them from summing to 1."""
    total = sum(probability(share, where) for share in given.values())
    if abs(total - 1) > ROUNDING:
        raise ModelError(f"{where}: the probabilities sum to {brief(total)}, not 1; correct them")
    shares = {key: share for key, share in given.items() if share}
    if total == 1:
        return shares
    simple = {key: share.limit_denominator(1000) for key, share in shares.items()}
    if sum(simple.values()) == 1 and all(
        abs(simple[k] / p - 1) < ROUNDING for k, p in shares.items()
    ):
        return simple
    return {key: cast(Fraction, share / total) for key, share in shares.items()}
