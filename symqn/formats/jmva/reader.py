"""Reads the XML. As in JMT, times, visits and results go with classes and stations by position."""

import re
import warnings
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.values import to_value
from symqn.errors import ModelError
from symqn.formats.disk import PathLike
from symqn.formats.jmva.model import STATION_TAGS, Centre, JmvaModel, JobClass, Stored, WhatIf
from symqn.formats.safe_xml import named, parse_xml, xml_text
from symqn.runtime.names import fold, unknown

_LAYOUT: dict[str, tuple[str, str]] = {  # each element's attributes, and its children
    "model": ("", "description parameters algparams whatif solutions"),
    "parameters": ("", "classes stations referencestation"),
    "classes": ("number", "closedclass openclass"),
    "closedclass": ("name population priority", ""),
    "openclass": ("name rate priority", ""),
    "stations": ("number", " ".join(STATION_TAGS)),
    **dict.fromkeys(STATION_TAGS, ("name servers", "servicetimes visits")),
    "servicetimes": ("customerclass", "servicetime servicetimes"),
    "servicetime": ("customerclass", ""),
    "visits": ("", "visit"),
    "visit": ("customerclass", ""),
    "whatif": ("type values classname stationname", ""),
}


def read_jmva(path: PathLike) -> JmvaModel:
    root = _parse(path)
    if root.tag != "model":
        raise ModelError(f"its root is <{root.tag}>, and that of a JMVA file is <model>")
    parameters = _child(root, "parameters")
    references = [
        element.get("refstation") for element in parameters.iterfind("referencestation/class")
    ]
    classes: dict[str, JobClass] = {}
    listed = _named(_child(parameters, "classes"), ("closedclass", "openclass"), "class")
    for i, (name, element) in enumerate(listed.items()):
        closed, where = element.tag == "closedclass", f"class {name!r}"
        size = _attribute(element, "population" if closed else "rate", where)
        priority = _attribute(element, "priority", where, "0")
        reference = references[i] if i < len(references) else None
        classes[name] = JobClass(closed, size, priority, reference)
    centres = {
        name: _centre(element, list(classes), f"station {name!r}")
        for name, element in _named(_child(parameters, "stations"), STATION_TAGS, "station").items()
    }
    what_ifs = [
        WhatIf(
            e.get("type", ""),
            _values(e.get("values"), "whatIf values"),
            e.get("classname") or None,
            e.get("stationname") or None,
        )
        for e in root.iterfind("whatif")
    ]
    _account_for(root)
    stored = dict(_stored(root, list(centres), list(classes)))
    misplaced = [
        f"{e.get('measuretype', e.tag)} = {e.attrib[key]}"
        for e in root.iter()
        for key in ("meanvalue", "logvalue")
        if key in e.attrib and e not in stored
    ]
    return JmvaModel(classes, centres, what_ifs, list(stored.values()), misplaced)


def _account_for(element: Element, where: str = "<model>") -> None:
    """Refuse what is unknown and holds a number, for it may change the model; warn of the rest."""
    attributes, children = (names.split() for names in _LAYOUT[element.tag])
    where = f"<{element.tag}> {element.get('name')!r}" if "name" in element.attrib else where
    strange = [
        (f"attribute {key}={value[:40]!r}", value)
        for key, value in element.attrib.items()
        if key not in attributes and not key.startswith("{") and element.tag != "model"
    ]
    for child in element:
        if child.tag not in children:
            inside = [text for e in child.iter() for text in (*e.attrib.values(), e.text or "")]
            strange.append((f"element <{child.tag}>", "".join(inside)))
        elif child.tag in _LAYOUT:
            _account_for(child, where if element.tag != "model" else f"<{child.tag}>")
    if "customerclass" not in element.attrib and len(element):
        loose = "".join(text or "" for text in [element.text, *(c.tail for c in element)]).strip()
        if loose:
            strange.append((f"text {loose[:40]!r}", loose))
    for what, content in strange:
        if re.search(r"[1-9$]", content):
            raise ModelError(
                f"{where} has the unknown {what}, which may change the model; remove it"
            )
        warnings.warn(f"{where}: the unknown {what} is left out", stacklevel=1)


def _parse(path: PathLike) -> Element:
    text = xml_text(path)
    variables = set(re.findall(r"\$(\w+)", text))
    for name in sorted(variables):
        if name[0].isdigit() and f"x{name}" in variables:
            raise ModelError(f"${name} and $x{name} would be one symbol; rename one")
    return parse_xml(text, "JMVA")


def _child(element: Element, tag: str, where: str = "") -> Element:
    found = element.findall(tag)
    if len(found) != 1:
        raise ModelError(
            f"{where or f'<{element.tag}>'} must have one <{tag}>, and has {len(found)}"
        )
    return found[0]


def _named(parent: Element, tags: Sequence[str], what: str) -> dict[str, Element]:
    if not len(parent) or parent.get("number", str(len(parent))) != str(len(parent)):
        raise ModelError(
            f"<{parent.tag}> announces {parent.get('number', 'some')} and lists {len(parent)}; "
            "correct it"
        )
    for element in parent:
        if element.tag not in tags:
            raise unknown(f"kind of {what}", element.tag, tags)
    return named(parent, what)


def _value(text: str, where: str) -> Value:
    if re.search(r"[^\W\d]\w*", re.sub(r"\$\w+|[\d.]+[eE][-+]?\d+|NaN|Infinity", "", text)):
        raise ModelError(
            f"{where} = {text.strip()[:40]!r} is not a number; a variable is written $name"
        )
    return to_value(re.sub(r"\$(?=\d)", "x", text).replace("$", ""), where)


def _values(text: str | None, where: str) -> list[Value]:
    return [_value(entry, where) for entry in (text or "").strip().removesuffix(";").split(";")]


def _attribute(element: Element, name: str, where: str, default: str | None = None) -> Value:
    text = element.get(name, default)
    if text is None:
        raise ModelError(f"{where} has no {name}; give it one")
    return _value(text, f"{where}: {name}")


def _centre(element: Element, classes: list[str], where: str) -> Centre:
    times, visits = (
        _by_class(_child(element, tag, where), classes, f"{where}: {tag}")
        for tag in ("servicetimes", "visits")
    )
    for job_class in classes:
        if job_class not in times and visits.get(job_class, [ZERO]) != [ZERO]:
            raise ModelError(f"{where} has visits of class {job_class!r}, and no time; give it one")
        if job_class not in visits and times.get(job_class, [ZERO]) != [ZERO]:
            raise ModelError(f"{where} has a time of class {job_class!r}, and no visits; give them")
    # LQNS leaves out a class that never comes.
    times = {name: times.get(name, [ZERO]) for name in classes}
    visits = {name: visits.get(name, [ZERO]) for name in classes}
    for job_class in classes:
        if len(visits[job_class]) > 1 or (len(times[job_class]) > 1 and element.tag != "ldstation"):
            raise ModelError(
                f"{where} has a list for class {job_class!r}; "
                "only the times of an ldstation can be one"
            )
    servers = _attribute(element, "servers", where, "1")
    if servers != 1 and element.tag == "delaystation":
        warnings.warn(f"{where} is a delay, so servers = {servers} is left out", stacklevel=1)
    return Centre(element.tag, servers, times, {c: v[0] for c, v in visits.items()})


def _by_class(parent: Element, classes: list[str], where: str) -> dict[str, list[Value]]:
    labels = [child.get("customerclass", "") for child in parent]
    if len(labels) == len(classes):
        if labels != classes and sorted(labels) == sorted(classes):
            warnings.warn(
                f"{where} names the classes in another order; as in JMT, the position counts",
                stacklevel=1,
            )
        labels = classes
    elif len(set(labels)) < len(labels) or not set(labels) <= set(classes):
        raise ModelError(
            f"{where} has {len(labels)} entries for {len(classes)} classes; give one for each"
        )
    return {
        name: _values(child.text, f"{where} of class {name!r}")
        for name, child in zip(labels, parent, strict=True)
    }


def _stored(
    root: Element, stations: list[str], classes: list[str]
) -> Iterator[tuple[Element, Stored]]:
    """Each stored result, with the element that holds it."""
    for step, solutions in enumerate(root.iterfind("solutions")):
        for algorithm in [solutions, *solutions.iterfind("algorithm")]:
            name = algorithm.get("name", "MVA")
            places: list[tuple[Element, str | None, str | None]] = [
                (measure, station, job_class)
                for station, results in zip(
                    stations, algorithm.iterfind("stationresults"), strict=False
                )
                for job_class, measures in zip(
                    classes, results.iterfind("classresults"), strict=False
                )
                for measure in measures.iterfind("measure[@meanvalue]")
            ]
            places += [(e, None, None) for e in algorithm.iterfind("normconst[@logvalue]")]
            for e, station, job_class in places:
                measure = fold(e.get("measuretype", "")) if station else "log_G"
                text = e.attrib["meanvalue" if station else "logvalue"]
                marks = {fold(solutions.get("ok", "true")), fold(e.get("successful", "true"))}
                yield e, Stored(step, name, station, job_class, measure, text, marks == {"true"})
