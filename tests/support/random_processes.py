"""Random processes with one level, and a check of their derived formulas by an exact chain.

    python -m tests.support.random_processes FIRST LAST

counts the questions that closed, were refused or disagreed, over a range of seeds.
"""

import random
import sys
import time
import warnings
from collections import Counter
from fractions import Fraction
from functools import cache, partial
from unittest import mock

import mpmath
import sympy

import symqn as qn
from symqn import Event, General, Process
from symqn.errors import LimitError, UndefinedError, UnstableError
from symqn.solvers import registry

MOST_TERMS = 10_000
TOPS = (50, 100)


def random_process(seed):
    """A process in symbols, and for each general time a distribution with the same moments."""
    chance = random.Random(seed)
    phases = chance.choice([1, 1, 2, 2, 3])
    top = chance.choice(["", "", "", "K"])
    rates = ["l", "m", "a", "1", "2"]
    cap = "min({}, K)" if top else "{}"
    events = {
        "arrive": Event({"n": cap.format(f"n + {chance.choice([1, 1, 2])}")}, rate="l"),
        "serve": Event(
            {"n": f"max(n - {chance.choice([1, 1, 1, 2, 3])}, 0)"},
            rate=chance.choice(["m", "m", "m*min(n, 2)", "m*(1 + i)", "m*(i == 0)", "m*n"]),
            when="n > 0",
        ),
    }
    for i in range(phases * (phases > 1)):
        events[f"turn{i}"] = Event(
            {"i": (i + 1) % phases, "n": chance.choice(["n", "n", "n", "max(n - 1, 0)"])},
            rate=chance.choice(rates),
            when=f"i == {i}" + chance.choice(["", "", "", " and n > 1", " and n == 0"]),
        )
    extra = chance.choice(["", "", "reset", "threshold", "table", "general", "retry"])
    if extra == "reset":
        events["reset"] = Event({"n": chance.choice([0, 1])}, rate="a", when="i == 0 and n > 0")
    if extra == "threshold":
        events["help"] = Event({"n": "n - 1"}, rate="a", when=f"n > {chance.choice(['3', 'H'])}")
    if extra == "table":
        draw = {"X": {0: "1/4", 1: "1/4", 3: "1/2"}}
        events["group"] = Event({"n": cap.format("n + X")}, rate="a", draw=draw, when="i == 0")
    if extra == "general":
        when = chance.choice(["n > 0", "n > 0 and i == 0"])
        events["serve"] = Event(
            {"n": "n - 1"}, time=General("3/m", moments=["27/(2*m^2)"]), when=when
        )
    if extra == "retry":
        events["retry"] = Event({"n": "n - 1", "i": 0}, rate="a*n", when="i > 0")
    return Process({"n": f"0..{top}", "i": f"0..{phases - 1}"}, events)


QUESTIONS = {
    "mean": lambda x: x.mean("n"),
    "variance": lambda x: x.variance("n + i"),
    "probability": lambda x: x.probability("n == 2"),
    "rate": lambda x: x.rate("serve"),
    "generating function": lambda x: x.generating_function("n"),
    "passage": lambda x: x.passage_time("n == 0", start={"n": 2}).moment(2),
    "transform": lambda x: x.passage_time("n == 0", start={"n": 2}).laplace("1/3"),
}


def only_deriving():
    """Leaves out the other solvers, which would answer some of the questions first."""
    return mock.patch.object(registry, "PROCESS_SOLVERS", (registry.DERIVED_PROCESS,))


def truncated(process, values, top):
    """The process with numbers and with n held below a top, as a finite chain to 20 digits."""
    process = process.subs({x: values[x] for x in process.symbols})
    if isinstance(process.events["serve"].time, General):
        process = process.with_time("serve", qn.Erlang(2, process.events["serve"].time.mean))
    if process.bounds["n"][1] is None:
        events = {
            name: event.replace(changes={**event.changes, "n": f"min({event.changes['n']}, {top})"})
            for name, event in process.events.items()
        }
        process = process.replace(state={**process.state, "n": f"0..{top}"}, events=events)
    return qn.solve(process, digits=12)


def evaluated(formula, solution, values):
    """A formula's value, with each named root found from its description alone."""
    point = {sympy.Symbol(name): sympy.Rational(x) for name, x in values.items()}
    formula, unused = sympy.sympify(formula), {}
    if isinstance(formula, sympy.Piecewise):
        formula = formula.subs({x: point[x] for x in point if x.name in "KH"})
        if formula is sympy.nan:  # none of its cases holds
            return float("nan")
    for name, root in solution.roots.items():
        if formula.has(name):
            polynomial = sympy.Poly(root.polynomial.xreplace(point), name)
            key = tuple(polynomial.monic().all_coeffs()), root.which
            found = polynomial.nroots(50, maxsteps=500)
            if "inside" in root.which:
                found = [x for x in found if abs(x) < 1]
            if "outside" in root.which:
                found = [x for x in found if abs(x) > 1]
            point[name] = unused.setdefault(key, found).pop()
    with mpmath.workdps(80):
        return complex(_in_floats(formula, point)).real


def _in_floats(formula, point):
    operations = {"Add": mpmath.fsum, "Mul": mpmath.fprod, "Pow": lambda x: mpmath.power(*x)}
    operation = operations.get(type(formula).__name__)
    if operation is None:
        return mpmath.mpmathify(formula.xreplace(point).evalf(80))
    return operation(_in_floats(part, point) for part in formula.args)


def stable_values(solution, chance):
    for _ in range(300):
        values = {x: Fraction(chance.randint(5, 400), 101) for x in "lma"}
        values["m"] *= 4
        values |= {"K": chance.randint(1, 12), "H": chance.randint(1, 8), "z": Fraction(2, 3)}
        point = {sympy.Symbol(name): x for name, x in values.items()}
        if all(condition.subs(point) for condition in solution.conditions):
            return values
    raise AssertionError(f"{solution.conditions} never hold")


def reference(name, chain):
    if name == "generating function":
        return float(chain.mean("(2/3)^n"))
    return float(QUESTIONS[name](chain))


def outcomes(seed, questions=tuple(QUESTIONS)):
    """What became of each question, at a random stable point that the solver has not seen."""
    process = random_process(seed)
    try:
        with only_deriving():
            solution = qn.solve(process)
    except UnstableError:
        values = {"l": 1, "m": 7, "a": 2, "H": 2}
        means = [truncated(process, values, top).mean("n") for top in TOPS]
        yield "process", "unstable" if means[1] > 1.5 * means[0] else "DISAGREED"
        return
    except UndefinedError:
        yield "process", "refused"
        return
    values = stable_values(solution, random.Random(seed))
    chain = cache(partial(truncated, process, values))
    for name in questions:
        try:
            with only_deriving(), qn.limits(terms=MOST_TERMS):
                formula = QUESTIONS[name](solution)
        except LimitError:
            yield name, "too long"
            continue
        except UndefinedError as error:
            yield name, "WITHHELD" if "withheld" in str(error) else "refused"
            continue
        found = evaluated(formula, solution, values)
        references = []
        for top in TOPS:
            references.append(reference(name, chain(top)))
            if mpmath.almosteq(found, references[-1], 1e-8, 1e-12):
                break
        if mpmath.almosteq(found, references[-1], 1e-8, 1e-12):
            yield name, "agreed"
        elif found != found and isinstance(formula, sympy.Piecewise):
            yield name, "outside its cases"
        else:
            yield name, "DISAGREED" if mpmath.almosteq(*references, 1e-9) else "load too high"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        before = time.process_time()
        found = dict(outcomes(seed))
        counts.update(found.values())
        odd = {name: x for name, x in found.items() if x != "agreed"}
        print(seed, f"{time.process_time() - before:.1f} s", odd, flush=True)
    print(dict(counts))
