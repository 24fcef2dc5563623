"""PRISM's benchmark models beside Storm, from the file to the answer, in CPU time."""

import multiprocessing
import os
import resource
import signal
import statistics
import tempfile
from functools import cache, partial
from pathlib import Path

import symqn as qn
from benchmarks.harness import Absent, Baseline, Seconds, cpu_case, measure

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "prism"


PATIENCE = 10  # CPU seconds for Storm's parametric mode

IN_SYMBOLS = {
    "loss.sm": """ctmc
const int C; const double a; const double b; const double c;
module link
  x : [0..C]; y : [0..C]; z : [0..C];
  [] x + y + z < C -> a : (x' = x + 1) + b : (y' = y + 1) + c : (z' = z + 1);
  [] x > 0 -> x : (x' = x - 1);
  [] y > 0 -> 2*y : (y' = y - 1);
  [] z > 0 -> 3*z : (z' = z - 1);
endmodule
rewards "asked" x + y + z = C : 1; endrewards
""",
    "central.sm": """ctmc
const int N; const double a; const double b; const double c;
module network
  y : [0..N]; z : [0..N]; second : bool;
  [] y + z < N -> 3*a/5 : (y' = y + 1) + 2*a/5 : (z' = z + 1);
  [] y > 0 -> b : (y' = y - 1);
  [] z > 0 & !second -> c : (second' = true);
  [] z > 0 & second -> c : (second' = false) & (z' = z - 1);
endmodule
rewards "asked" true : z; endrewards
""",
}


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


def _path(name):
    if name in IN_SYMBOLS:
        path = Path(_scratch().name, name)
        path.write_text(IN_SYMBOLS[name])
        return path
    if not (FOLDER / name).exists():
        raise Absent(f"{name} of the PRISM Benchmark Suite is not in ../shared/prism")
    return FOLDER / name


def ours(name, constants, digits, question):
    import sympy  # noqa: F401

    import symqn.chains.large.float_steps
    import symqn.chains.large.long_run  # noqa: F401

    path = _path(name)
    qn.load(_path("loss.sm"))  # the parser's tables count as an import
    return lambda: question(qn.solve(qn.load(path).subs(constants), digits=digits))


def storm(name, constants, question, parametric=False):
    try:
        import stormpy
    except ImportError:
        raise Absent("stormpy is not installed") from None
    path = _path(name)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm's warnings would land in the table
    # Storm's own defaults, which prove nothing. Those of stormpy are sound, and far slower.
    kind, environment = float, stormpy.environments.Environment()
    if parametric:
        kind, environment = stormpy.RationalFunction, stormpy.environments.exact()

    def work():
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        program, _ = stormpy.instantiate_constants(program, constants)
        asked = stormpy.parse_properties(question, program)
        model = stormpy.build_model[kind](program, asked)
        result = stormpy.model_checking(
            model, asked[0], only_initial_states=True, environment=environment
        )
        return result.get_value(model.initial_states[0])

    if parametric:
        return _with_patience(work)
    return work


def _with_patience(work):
    """The work in a child process, which is stopped once it has had its CPU time."""

    def limited():
        resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
        work()

    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def run():
        before, child = spent(), multiprocessing.get_context("fork").Process(target=limited)
        child.start()
        child.join()
        if child.exitcode not in (0, -signal.SIGKILL):
            raise Absent("Storm failed")
        return Seconds(spent() - before)

    return run


def _measure(name, solution):
    return solution[name]


def _reached(target, t, solution):
    return solution.passage_time(target).cdf(t)


def _holds(test, t, solution):
    return solution.probability(test, at=t)


def case(title, name, constants, digits, question, formula):
    peer = "Storm in floats" if digits else f"Storm's parametric mode, for at most {PATIENCE} s"
    baseline = Baseline(peer, partial(storm, name, constants, formula, digits is None))
    return cpu_case(title, partial(ours, name, constants, digits, question), (baseline,))


LONG_RUN = [
    case(f"{title}, long run to 15 digits", name, constants, 15, partial(_measure, asked), formula)
    for title, name, constants, asked, formula in [
        ("tandem, 130,816 states", "tandem.sm", {"c": 255}, "customers", 'R{"customers"}=? [S]'),
        ("kanban, 58,400 states", "kanban.sm", {"t": 3}, "throughput", 'R{"throughput"}=? [S]'),
        ("cluster, 151,060 states", "cluster.sm", {"N": 64}, "premium", 'S=? ["premium"]'),
        ("polling, 73,728 states", "poll12.sm", {}, "waiting", 'R{"waiting"}=? [S]'),
        ("fms, 152,712 states", "fms.sm", {"n": 5}, "productivity", 'R{"productivity"}=? [S]'),
    ]
]

IN_TIME = [
    case(f"{title}, to {digits} digits", name, constants, digits, question, formula)
    for title, name, constants, question, formula in [
        (
            "cluster, 10,132 states: below the minimum by t = 2000",
            "cluster.sm",
            {"N": 16},
            partial(_reached, "not minimum", 2000),
            'P=? [F<=2000 !"minimum"]',
        ),
        (
            "kanban, 58,400 states: first cell empty at t = 50",
            "kanban.sm",
            {"t": 3},
            partial(_holds, "w1 == 0", 50),
            "P=? [F[50,50] w1=0]",
        ),
        (
            "polling, 73,728 states: first station served by t = 5",
            "poll12.sm",
            {},
            partial(_reached, "s == 1 and a == 1", 5),
            "P=? [F<=5 s=1 & a=1]",
        ),
    ]
    for digits in (9, 15)
]

SYMBOLIC = [
    case(f"{title} in 3 symbols", name, constants, None, partial(_measure, "asked"), "R=? [S]")
    for title, name, constants in [
        ("a loss network of 10 states", "loss.sm", {"C": 2}),
        ("a loss network of 165 states", "loss.sm", {"C": 8}),
        ("a central server of 16 states", "central.sm", {"N": 3}),
    ]
]

CASES = [*LONG_RUN, *IN_TIME, *SYMBOLIC]


def summary():
    ratios = [
        measure(x.baselines[0].work, x.clock).seconds / measure(x.work, x.clock).seconds
        for x in LONG_RUN
    ]
    return (
        f"The geometric mean of the long run's ratios is {statistics.geometric_mean(ratios):.3g}."
    )
