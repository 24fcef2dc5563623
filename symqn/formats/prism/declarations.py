"""Reads a PRISM file's constants, variables, formulas, labels and rewards into a `Process`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from symqn.errors import LimitError, ModelError
from symqn.formats.prism.composition import Module, Move, composed, events_of, flow
from symqn.formats.prism.grammar import Node, parse_prism, refusal
from symqn.formats.prism.translation import (
    PRODUCT,
    Scope,
    Term,
    choice,
    free_name,
    negated,
    product_of,
    sum_of,
)
from symqn.model.process import Process
from symqn.runtime.names import unknown, unused_name


def prism_process(text: str) -> Process:
    """The process that a ctmc or a dtmc in PRISM's language describes."""
    sections: dict[str, list[Node]] = defaultdict(list)
    for node in parse_prism(text):
        sections["module" if node.data == "renamed" else node.data].append(node)
    if not sections["kind"]:
        raise ModelError(
            "it names no model type, so PRISM takes it for an mdp, which is not supported; "
            "start it with ctmc or dtmc"
        )
    if len(sections["kind"]) > 1:
        raise refusal(sections["kind"][1], "the model type is given twice")
    try:
        return _File(sections).process()
    except RecursionError:
        raise LimitError("it is nested more deeply than Python can follow; flatten it") from None


class _File:
    """The declarations of a file. A name may be used before the line that declares it."""

    def __init__(self, sections: Mapping[str, list[Node]]) -> None:
        self.sections = sections
        self.types: dict[str, str] = {}
        self.bodies: dict[str, Node] = {}
        self.variables: dict[str, tuple[Node, Scope]] = {}
        self.scope = Scope(self.types, self.bodies, self.variables, {})
        for node in sections["constant"]:
            words, name, value = node.children
            kind = {"const": "int", "rate": "double", "prob": "double"}
            self._declare(name, node)
            self.types[str(name)] = kind.get(words.children[-1], str(words.children[-1]))
            if value is not None:
                self.bodies[str(name)] = value
        for node in sections["formula"]:
            self._declare(node.children[0], node)
            self.bodies[str(node.children[0])] = node.children[1]
        self.globals = [self._variable(x.children[0], self.scope, x) for x in sections["global"]]
        self.modules: dict[str, Module] = {}
        for node in sections["module"]:
            self._module(node)

    def _declare(self, name: str, node: Node) -> None:
        if name in self.types or name in self.bodies:
            problem = f"{name} is declared twice"
            if node.data == "renamed":
                problem += "; a renamed module needs a new name for each variable"
            raise refusal(node, problem)

    def _variable(self, variable: Node, scope: Scope, declaration: Node) -> str:
        name = scope.renamed(variable.children[0])
        self._declare(name, declaration)
        self.types[name] = "int" if variable.children[1].data == "range" else "bool"
        self.variables[name] = (variable, scope)
        return name

    def _module(self, node: Node) -> None:
        name, *parts = node.children
        if name in self.modules:
            raise refusal(node, f"the module {name} is declared twice")
        renaming: dict[str, str] = {}
        if node.data == "renamed":
            base, *pairs = parts
            written = {str(x.children[0]): x for x in self.sections["module"] if x.data == "module"}
            if base not in written:
                raise refusal(base, str(unknown("module with commands", str(base), written)))
            parts = written[base].children[1:]
            for old, new in (pair.children for pair in pairs):
                if old in renaming:
                    raise refusal(old, f"{old} is renamed twice")
                if old in self.bodies and old not in self.types:
                    raise refusal(old, f"the formula {old} cannot be renamed; rename its variables")
                renaming[str(old)] = str(new)
        scope = Scope(self.types, self.bodies, self.variables, renaming)
        own = [
            self._variable(part, scope, node if renaming else part)
            for part in parts
            if part.data == "variable"
        ]
        commands = [part for part in parts if part.data == "command"]
        self.modules[name] = Module(str(name), commands, scope, {*own, *self.globals})

    def process(self) -> Process:
        state, start = {}, {}
        for name, (variable, scope) in self.variables.items():
            _, span, first = variable.children
            ends = [scope.constant(end, "int").text for end in span.children] or ["0", "1"]
            state[free_name(name)] = " .. ".join(ends)
            if first is not None:
                start[free_name(name)] = scope.constant(first, self.types[name]).text
        discrete = self.sections["kind"][0].children[0] in ("dtmc", "probabilistic")
        moves, enabled = composed(list(self.modules.values()), discrete)
        counts = {}
        if discrete:
            name = unused_name("enabled_moves", [*self.types, *self.bodies])
            counts[name] = enabled.text
            moves = [replace(move, rate=Term(f"1/{name}", "double", PRODUCT)) for move in moves]
        formulas, measures = self._formulas_and_measures(moves, counts)
        if "deadlock" not in self.types:
            formulas.setdefault("deadlock", negated(enabled).text)
        events = events_of(moves)
        return Process(
            state, events, start=start, measures=measures, discrete=discrete, formulas=formulas
        )

    def _formulas_and_measures(
        self, moves: Sequence[Move], known: Mapping[str, str]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Labels and rewards have names of their own in PRISM, so one may need a prefix here."""
        formulas = dict(known)
        for node in (*self.sections["constant"], *self.sections["formula"]):
            if node.children[-1] is not None:
                name = node.children[-2]
                formulas[free_name(name)] = self.scope.term(name).text
        declared = set(map(free_name, self.types))
        measures: dict[str, str] = {}
        for kind, question in (("label", "probability"), ("rewards", "mean")):
            titles = set()
            for number, node in enumerate(self.sections[kind], 1):
                title, *parts = node.children
                name = free_name(title.strip('"')) if title else f"rewards_{number}"
                if name in titles:
                    raise refusal(node, f'{kind} "{name}" is declared twice')
                titles.add(name)
                if kind == "label":
                    text = self.scope.typed(parts[0], "bool").text
                else:
                    text = sum_of(self._reward(part, moves) for part in parts).text
                if name in declared or name in measures or formulas.get(name, text) != text:
                    name = unused_name(f"{kind}_{name}", {*declared, *formulas})
                formulas[name], measures[name] = text, f"{question}({name})"
        return formulas, measures

    def _reward(self, node: Node, moves: Sequence[Move]) -> Term:
        """The rate at which a reward is earned: for a transition, its reward times its rate."""
        label, test, amount = node.children
        earned = self.scope.typed(amount, "double")
        if label is not None:
            action = str(label.children[0] or "")
            known = {x.action_of(command) for x in self.modules.values() for command in x.commands}
            if action and action not in known:
                raise refusal(node, str(unknown("action", action, sorted(known - {""}))))
            earned = product_of([earned, flow(moves, action)])
        return choice(self.scope.typed(test, "bool"), earned, Term("0", "int"))
