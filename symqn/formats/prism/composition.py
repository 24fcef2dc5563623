"""Composes the modules of a PRISM file into the events of one process.

A *move* is a command without an action, or else one command from each module that knows an action.
In a ctmc each update of a command counts as a command, and the rates of a move multiply. In a dtmc
one of the enabled moves is chosen uniformly, and each of its commands then draws an update.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from lark import Token

from symqn.algebra.values import located
from symqn.formats.prism.grammar import Node, refusal
from symqn.formats.prism.translation import (
    COMPARISON,
    ONE,
    Scope,
    Term,
    all_of,
    choice,
    free_name,
    product_of,
    sum_of,
)
from symqn.model.process_events import Event
from symqn.runtime.budget import require
from symqn.runtime.names import unused_name

_TERMS_PER_MOVE = 50


@dataclass(frozen=True)
class Module:
    """A module's commands, the names as it sees them, and the variables that it may update."""

    name: str
    commands: Sequence[Node]
    scope: Scope
    writable: Collection[str]

    def action_of(self, command: Node) -> str:
        return self.scope.renamed(command.children[0].children[0] or "")


@dataclass(frozen=True)
class Move:
    """`fixed` holds the values that the guard plainly demands, such as 2 for s in s=2 & n>0."""

    node: Node
    action: str
    title: str
    guard: Term
    fixed: Mapping[str, str]
    rate: Term
    changes: Mapping[str, Term]
    draws: Mapping[str, Mapping[int, str]] = field(default_factory=dict)

    def excludes(self, other: "Move") -> bool:
        """Whether the two guards plainly never hold together."""
        return any(other.fixed.get(name, value) != value for name, value in self.fixed.items())

    def joined(self, other: "Move") -> "Move":
        for name in self.changes.keys() & other.changes.keys():
            raise refusal(other.node, f"two modules update {name} in the action {self.action}")
        return Move(
            self.node,
            self.action,
            self.title,
            all_of([self.guard, other.guard]),
            {**self.fixed, **other.fixed},
            product_of([self.rate, other.rate]),
            {**self.changes, **other.changes},
            {**self.draws, **other.draws},
        )


def composed(modules: Sequence[Module], discrete: bool) -> tuple[list[Move], Term]:
    """Every move of the modules, and the formula that counts the enabled ones."""
    moves = []
    shared: dict[str, dict[str, list[Move]]] = defaultdict(lambda: defaultdict(list))
    for module in modules:
        for command in module.commands:
            for move in _moves_of(command, module, discrete):
                if move.action:
                    shared[move.action][module.name].append(move)
                else:
                    moves.append(move)
    counts = [move.guard for move in moves]
    for action, by_module in shared.items():
        counts.append(product_of(sum_of(x.guard for x in own) for own in by_module.values()))
        joint, *others = by_module.values()
        for own in others:
            size = (len(moves) + len(joint) * len(own)) * _TERMS_PER_MOVE
            require("terms", size, f"combining the commands of the action {action}")
            joint = [a.joined(b) for a in joint for b in own if not a.excludes(b)]
        moves += joint
    return moves, sum_of(counts)


def _moves_of(command: Node, module: Module, discrete: bool) -> Iterator[Move]:
    _, test, *branches = command.children
    scope, action = module.scope, module.action_of(command)
    guard = scope.typed(test, "bool")
    head = (command, action, action or module.name, guard, dict(_fixed_values(test, scope)))
    if branches[0].data == "update":
        yield Move(*head, ONE, _changes(branches[0], module))
        return
    weights = [scope.typed(branch.children[0], "double") for branch in branches]
    updates = [_changes(branch.children[1], module) for branch in branches]
    if not discrete:
        for weight, update in zip(weights, updates, strict=True):
            yield Move(*head, weight, update)
        return
    drawn = unused_name(f"update_{module.name}", [*scope.types, *scope.bodies])
    changes: dict[str, Term] = {}
    for number, update in reversed(list(enumerate(updates))):
        for name, value in update.items():
            is_drawn = Term(f"{drawn} == {number}", "bool", COMPARISON)
            changes[name] = choice(is_drawn, value, changes.get(name, Term(name, "int")))
    yield Move(*head, ONE, changes, {drawn: dict(enumerate(weight.text for weight in weights))})


def _changes(update: Node, module: Module) -> dict[str, Term]:
    changes = {}
    for assignment in update.children:
        primed, value = assignment.children
        name = module.scope.renamed(primed[:-1].strip())
        if name not in module.writable:
            raise refusal(primed, f"{name} is no variable of the module {module.name}, nor global")
        if free_name(name) in changes:
            raise refusal(primed, f"{name} is updated twice")
        changes[free_name(name)] = module.scope.typed(value, module.scope.types[name])
    return changes


def _fixed_values(test: Node, scope: Scope) -> Iterator[tuple[str, str]]:
    """Each formula that a guard requires to equal a whole number, with that number."""
    if isinstance(test, Token):
        return
    if test.data in ("all", "bracketed"):
        for part in test.children:
            yield from _fixed_values(part, scope)
    elif test.data == "comparison":
        left, operator, right = test.children
        value = scope.term(right).text
        if operator == "=" and value.isdigit():
            yield scope.term(left).text, value.lstrip("0")


def flow(moves: Sequence[Move], action: str) -> Term:
    """The rate at which an action happens in a state."""
    never = Term("0", "int")
    return sum_of(choice(move.guard, move.rate, never) for move in moves if move.action == action)


def events_of(moves: Sequence[Move]) -> dict[str, Event]:
    """An event is named for its action, or else its module, and numbered if there are several."""
    counts, seen = Counter(move.title for move in moves), Counter[str]()
    alone = {free_name(title) for title, count in counts.items() if count == 1}
    events: dict[str, Event] = {}
    for move in moves:
        seen[move.title] += 1
        name = free_name(move.title)
        if counts[move.title] > 1:
            name = unused_name(f"{move.title}_{seen[move.title]}", alone | events.keys())
        changes = {variable: term.text for variable, term in move.changes.items()}
        with located(f"line {move.node.meta.line}"):
            events[name] = Event(
                changes, rate=move.rate.text, when=move.guard.text, draw=move.draws
            )
    return events
