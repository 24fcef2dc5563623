"""A picture of a process: a box for each event, with an arrow to each variable that it changes."""

from collections.abc import Iterator, Mapping

from symqn.model.process import Process
from symqn.model.process_events import Event
from symqn.present.graphs import Sketch, typeset


def pace(process: Process, event: Event) -> str:
    """How soon an event happens, in words."""
    if event.rate is None:
        if event.intensity is None or process.discrete:
            return f"time {event.time}"
        return f"mean time {event.time}"
    if process.discrete:
        return f"probability {event.rate}"
    return f"rate {event.rate}"


def draws(event: Event) -> Iterator[str]:
    """Each number that the event draws, in words."""
    for name, drawn in (event.draw or {}).items():
        if isinstance(drawn, Mapping):
            yield f"{name} is {', '.join(f'{k} (chance {p})' for k, p in drawn.items())}"
        else:
            yield f"{name} is {drawn}"


def process_dot(process: Process) -> str:
    sketch = Sketch("rankdir=LR")  # Graphviz finds the places
    nodes = {name: f"v{i}" for i, name in enumerate(process.state)}
    for name, span in process.state.items():
        sketch.add(nodes[name], style="filled", label=[name, str(span)])
    for i, (name, event) in enumerate(process.events.items()):
        facts = [pace(process, event), *draws(event)]
        if event.when is not None:
            facts.append(f"when {event.when}")
        sketch.add(f"e{i}", shape="box", style="rounded", label=[name, *map(typeset, facts)])
        for variable, new in event.changes.items():
            sketch.add(f"e{i} -> {nodes[variable]}", label=typeset(f"{variable} ← {new}"))
    return sketch.dot()
