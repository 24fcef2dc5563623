"""Measures drawn with Matplotlib. Every point is computed to guaranteed digits."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, cast

from symqn.algebra.numerals import to_float
from symqn.algebra.text import brief
from symqn.errors import ModelError, SymqnError
from symqn.measures.keys import FormulaKey, Key
from symqn.measures.models import Model, solved_exactly_or_to
from symqn.measures.solved import Solved
from symqn.model.network import Network, sole_workload, station_named, with_population
from symqn.model.process import Process
from symqn.oracle.auditing import FULL_DIGITS, Trial
from symqn.present.axes import (
    DIGITS,
    GREY,
    finish,
    labelled,
    legend_label,
    new_axes,
    plain,
    refuse_symbols,
    whole_ticks,
)
from symqn.present.report import describe_workloads
from symqn.runtime.extras import optional
from symqn.studies.growth import Growth
from symqn.studies.points import POPULATION, Point, axes_of, evaluate, plan_for

_MARKERS = "osD^vP*X<>h"
_MOST_MARKED = 40
_MOST_CURVES = 8
_MOST_BARS = 200
_MOST_TICKS = 12
_SHOWN_SHARE = 0.999


def _axis_name(name: str) -> str:
    return "population N" if name == POPULATION else name


def _need_numbers(network: Model, swept: Sequence[str]) -> None:
    if isinstance(network, Network) and POPULATION in swept and POPULATION not in network.symbols:
        network = with_population(network, 1)
    refuse_symbols([name for name in network.symbols if name not in swept], " or a range (--over)")


def draw_measure(
    network: Model, measure: tuple[Any, ...], ranges: Mapping[Any, Any], ax: Any
) -> Any:
    axes = axes_of(network, ranges or {POPULATION: _default_populations(network)})
    _need_numbers(network, list(axes))
    plan = plan_for(network, [measure], "auto", DIGITS)
    refuse_symbols(sorted(plan.keys[0].symbols - axes.keys()))
    if len(axes) > 2 or (len(axes) == 2 and len(plan.keys) > 1):
        raise ModelError(
            "a plot shows one measure over at most two ranges; "
            "name its station, and fix the other symbols"
        )
    axes = {name: sorted(set(values)) for name, values in axes.items()}
    family = _family(axes) if len(axes) == 2 else None
    axes = dict(sorted(axes.items(), key=lambda axis: axis[0] == family))  # the family goes last
    points = evaluate(network, axes, plan, None)
    if not any(point.results for point in points):
        raise ModelError(f"no point can be drawn; the first is {points[0].problem}")
    ax = new_axes() if ax is None else ax
    if len(axes) == 2 and family is None:
        return _heat_map(ax, axes, points, plan.keys[0])
    name, values = next(iter(axes.items()))
    xs = list(map(to_float, values))
    curves = {"exact": (plan.keys[0], points)}
    if family is not None:
        labels = [f"{_axis_name(family)} = {value}" for value in axes[family]]
        curves = {x: (plan.keys[0], points[i :: len(labels)]) for i, x in enumerate(labels)}
    elif len(plan.keys) > 1:
        curves = {key.station or key.label: (key, points) for key in plan.keys}
    for i, (words, (key, own)) in enumerate(curves.items()):
        ys = [_height(point, key) for point in own]
        marked = None if len(xs) <= _MOST_MARKED else _isolated(ys)
        marker = None if marked == [] else _MARKERS[i % len(_MARKERS)]
        label = legend_label(words)
        ax.plot(xs, ys, marker=marker, markevery=marked, markersize=4, label=label, zorder=3)
    if family is None:
        _shade_problems(ax, xs, points)
    whole_ticks(ax.xaxis, xs)
    title = ""
    if isinstance(network, Network) and family is None:
        title = _add_workload(ax, network, name, plan.keys[0], xs)
    if not _is_constant(plan.keys[0]) and not any(_height(p, plan.keys[0]) < 0 for p in points):
        ax.set_ylim(bottom=0)
    ax.grid(alpha=0.25)
    legend = family is not None or len(labelled(ax)) > 1
    return finish(ax, _axis_name(name), _measure_words(plan.keys), title, legend)


def _family(axes: Mapping[str, Sequence[Any]]) -> str | None:
    """Of two ranges, the shorter one of a few whole numbers. Each of these gets a curve."""
    few = [name for name in reversed(list(axes)) if len(axes[name]) <= _MOST_CURVES]
    whole = [name for name in few if all(to_float(x) % 1 == 0 for x in axes[name])]
    return min(whole, key=lambda name: len(axes[name]), default=None)


def _add_workload(ax: Any, network: Network, name: str, key: Key, xs: Sequence[float]) -> str:
    """Draw the bounds of a curve in the population. Any other has the workload as its title."""
    population = getattr(sole_workload(network), "population", None)
    if name.startswith(POPULATION) or getattr(population, "name", "") == name:
        with suppress(SymqnError):  # many networks have no bounds
            _add_bounds(ax, network, key, xs)
        return ""
    if name in describe_workloads(network).replace(",", " ").split():
        return ""
    return describe_workloads(network)


def _isolated(heights: Sequence[float]) -> list[int]:
    """The places of the points without a neighbour, which a line alone would not show."""
    drawn = [False, *(not math.isnan(height) for height in heights), False]
    return [i for i in range(len(heights)) if drawn[i : i + 3] == [False, True, False]]


def _is_constant(key: Key) -> bool:
    """Whether the key is the normalizing constant, and no process's measure of the same name."""
    return key.measure == "G" and not isinstance(key, FormulaKey)


def _height(point: Point, key: Key) -> float:
    """G soon leaves the range of doubles, so its logarithm is drawn."""
    value: Any = point.results.get(key.label)
    if _is_constant(key) and value:
        _, mantissa, exponent, _ = value._mpf_
        return math.log10(int(mantissa)) + int(exponent) * math.log10(2)
    height = to_float(value)
    if math.isinf(height):
        raise ModelError(f"{key.label} = {brief(value)} is too large to draw; use a sweep")
    return height


def _measure_words(keys: Sequence[Key]) -> str:
    key = keys[0]
    if _is_constant(key):
        return "log₁₀ G"
    words = key.words + (f" at {key.station}" if key.station and len(keys) == 1 else "")
    if key.more:
        return key.label
    return words + (f", class {key.job_class}" if key.job_class else "")


def _default_populations(network: Model) -> range:
    if isinstance(network, Process):
        raise ModelError("say what to draw against: a symbol's values (--over)")
    workload = sole_workload(network)
    if workload is None or not workload.is_closed:
        raise ModelError(
            "say what to draw against: a symbol's values (--over), or a class's population"
        )
    _need_numbers(network, [POPULATION])
    most = max(10, workload.closed_jobs) if isinstance(workload.closed_jobs, int) else 10
    with suppress(SymqnError, OverflowError):
        most = max(
            most,
            math.ceil(3 * to_float(Growth(with_population(network, 1)).bounds("asymptotic").knee)),
        )
    return range(1, most + 1, most // 200 + 1)


def _shade_problems(ax: Any, xs: Sequence[float], points: Sequence[Point]) -> None:
    edges = [xs[0], *((a + b) / 2 for a, b in pairwise(xs)), xs[-1]]
    seen = set()
    for i, point in enumerate(points):
        if point.problem and not point.results:
            kind = point.problem.partition(":")[0]
            label = "" if kind in seen else legend_label(kind)
            ax.axvspan(*edges[i : i + 2], color="0.88", linewidth=0, antialiased=False, label=label)
            seen.add(kind)


def _add_bounds(ax: Any, network: Network, key: Key, xs: Sequence[float]) -> None:
    import sympy

    n = sympy.Dummy("N", positive=True)
    growth = Growth(with_population(network, n))
    bounds = growth.bounds("asymptotic")
    knee = to_float(bounds.knee)
    if (
        key.station is None
        and key.measure in ("throughput", "response_time")
        and not network.measured
    ):
        low, high = max(xs[0], 1), xs[-1]
        grid = sorted(
            {low + (high - low) * i / 60 for i in range(61)}
            | ({knee} if low < knee < high else set())
        )
        exact_top = ax.get_ylim()[1]
        for kind, style, words in (
            ("asymptotic", "--", "asymptotic bounds"),
            ("balanced", ":", "balanced-job bounds"),
        ):
            with suppress(SymqnError):
                for i, bound in enumerate(getattr(growth.bounds(kind), key.measure)):
                    ys = [float(sympy.sympify(bound).xreplace({n: sympy.Float(x)})) for x in grid]
                    label = "" if i else legend_label(words)
                    ax.plot(grid, ys, style, color=GREY, linewidth=1.1, label=label)
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.3 * exact_top))
    if xs[0] <= knee <= xs[-1]:
        ax.axvline(
            knee,
            color="tab:red",
            linewidth=0.9,
            alpha=0.7,
            label=legend_label(f"knee, N = {knee:.3g}"),
        )


def _heat_map(ax: Any, axes: Mapping[str, Sequence[Any]], points: Sequence[Point], key: Key) -> Any:
    (x, xs), (y, ys) = axes.items()
    heights = [
        [_height(points[i * len(ys) + j], key) for i in range(len(xs))] for j in range(len(ys))
    ]
    mesh = ax.pcolormesh(_cells(ax.xaxis, xs), _cells(ax.yaxis, ys), heights, shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label=plain(_measure_words([key])))
    ax.set_facecolor("0.88")
    kinds = sorted({point.problem.partition(":")[0] for point in points if point.problem})
    return finish(
        ax, _axis_name(x), _axis_name(y), f"grey: {' or '.join(kinds)}" if kinds else "", False
    )


def _cells(axis: Any, values: Sequence[Any]) -> list[float]:
    """Where a heat map's cells go. Few or uneven values get equal cells, labelled with them."""
    places = list(map(to_float, values))
    if len(values) > _MOST_TICKS and len({b - a for a, b in pairwise(values)}) == 1:
        whole_ticks(axis, places)
        return places
    ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    axis.set_ticks(ticks, [f"{places[i]:.4g}" for i in ticks])
    return list(map(float, range(len(values))))


def draw_distributions(
    network: Network,
    stations: Sequence[Any],
    ranges: Mapping[Any, Any],
    job_class: str | None,
    ax: Any,
) -> Any:
    if ranges:
        raise ModelError(
            "a distribution is drawn for one model; give single values instead of ranges"
        )
    _need_numbers(network, [])
    measures = cast(Solved, solved_exactly_or_to(DIGITS, network))
    names = [station_named(network, name).name for name in stations or network.stations]
    lists = {name: _probabilities(measures, name, job_class) for name in names}
    ax = new_axes() if ax is None else ax
    width = 0.8 / len(lists)
    for i, (name, chances) in enumerate(lists.items()):
        if max(map(len, lists.values())) * len(lists) > 90:
            ax.plot(range(len(chances)), chances, drawstyle="steps-mid", label=legend_label(name))
        else:
            places = [k - 0.4 + (i + 0.5) * width for k in range(len(chances))]
            ax.bar(places, chances, width, label=legend_label(name))
    whole_ticks(ax.xaxis)
    ax.set_ylim(bottom=0)
    jobs = f"jobs of class {job_class}" if job_class else "jobs"
    jobs += f" at {names[0]}" if len(names) == 1 else " at the station"
    if (shown := min(map(sum, lists.values()))) < _SHOWN_SHARE:
        jobs += f" ({1 - shown:.1%} of the probability lies further right)"
    return finish(ax, jobs, "probability", describe_workloads(network), len(names) > 1)


def _probabilities(measures: Solved, station: str, job_class: str | None) -> list[float]:
    """A station's P(0), P(1), ... An infinite list stops once it sums to 0.999, or is long."""
    marginal = measures.marginal(station, job_class=job_class)
    if isinstance(marginal, list):
        return list(map(to_float, marginal))
    chances: list[float] = []
    while sum(chances) < _SHOWN_SHARE and len(chances) < 10 * _MOST_BARS:
        chances.append(float(marginal.subs(dict.fromkeys(marginal.free_symbols, len(chances)))))
    return chances


def draw_digits(trials: Sequence[Trial], ax: Any) -> Any:
    ax = new_axes() if ax is None else ax
    shown = [trial for trial in trials if trial.outcome != "unsupported"]
    by_load = all(trial.population is None for trial in shown)

    def place(trial: Trial) -> float:
        """An open network has no set population, so it stands at its mean one."""
        if trial.population is not None:
            return max(trial.population, 1)
        measures = Solved(trial.network)
        return to_float(
            sum(measures.queue_length(station.name) for station in trial.network.stations)
        )

    shown = [trial for trial in shown if by_load or trial.population is not None]
    for i, family in enumerate(dict.fromkeys(trial.family for trial in shown)):
        own = sorted((place(trial), trial.digits or 0) for trial in shown if trial.family == family)
        look = {"marker": _MARKERS[i % len(_MARKERS)], "markersize": 5, "linewidth": 1}
        ax.plot(*zip(*own, strict=True), alpha=0.8, label=legend_label(family), **look)
    ax.set(xscale="log", ylim=(-0.6, FULL_DIGITS + 0.8), yticks=range(0, FULL_DIGITS + 1, 2))
    if not by_load:
        ax.xaxis.set_major_locator(optional("matplotlib.ticker", "plot").LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.grid(alpha=0.25)
    x = "mean number of jobs" if by_load else "population N"
    return finish(
        ax, x, "correct digits of the worst value", "0 also stands for NaN, a crash or a hang", True
    )
