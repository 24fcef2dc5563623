"""Plots against time: the distribution of a time, and the transient of a Markov chain."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

from symqn.algebra.arithmetic import symbols_of
from symqn.algebra.certainty import TooWide, certain
from symqn.algebra.numerals import to_float
from symqn.algebra.text import brief
from symqn.algebra.values import nonnegative, probability
from symqn.chains.finite.transient import transient_of
from symqn.chains.finite.uniformization import Uniformization
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.errors import ModelError, SymqnError
from symqn.measures.chain_view import ChainView
from symqn.measures.finite_view import FiniteView
from symqn.measures.keys import Key
from symqn.measures.models import solved_exactly_or_to
from symqn.model.network import Network
from symqn.present.axes import (
    DIGITS,
    GREY,
    finish,
    labelled,
    legend_label,
    new_axes,
    refuse_symbols,
    whole_ticks,
)
from symqn.runtime.budget import require
from symqn.runtime.names import unknown
from symqn.times.distribution import TimeDistribution
from symqn.times.phase_type import DiscretePhaseTypeTime

_QUANTILES = ("1/2", "9/10", "99/100")
_STEPS = 80
_MOST_CURVES = 9


def _check_options(options: Mapping[str, Any], *known: str) -> None:
    for name in options:
        if name not in known:
            raise unknown("option", name, known, "a plot against time")


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def _numbers(values: Sequence[Any], name: str) -> list[Fraction]:
    for value in values:
        if not isinstance(value, Fraction):
            raise ModelError(f"a plot needs numbers, and {name} = {brief(value)} is no fraction")
    return sorted(set(values))


def _times(given: Any, discrete: bool) -> list[Fraction]:
    """The times to draw. A single one is the end of a range from 0."""
    times = _numbers([nonnegative(t, "t") for t in _listed(given)], "t")
    if not any(times):
        raise ModelError("t needs a time above 0")
    require("points", len(times), "this plot", exact=True)
    if len(times) == 1:
        times = [times[0] * i / _STEPS for i in range(_STEPS + 1)]
    if discrete:
        return sorted({Fraction(math.floor(t)) for t in times})
    return times


def draw_time(
    time: TimeDistribution, options: Mapping[str, Any], ax: Any, words: str = "", title: str = ""
) -> Any:
    """The distribution function P(T <= t), with a mark at each quantile and at the mean."""
    _check_options(options, "t", "quantiles", "label")
    refuse_symbols(sorted(time._symbols))
    asked = _listed(options.get("quantiles", _QUANTILES))
    marks = {}
    for share in _numbers([probability(p, "a quantile") for p in asked], "a quantile"):
        marks[share] = _quantile(time, share)
    mean = math.inf
    with suppress(SymqnError):
        mean = to_float(time.mean())
    discrete = isinstance(time, DiscretePhaseTypeTime)
    end = options["t"] if "t" in options else _end(time, marks.values(), mean)
    times = _times(end, discrete)
    marks = {share: t for share, t in marks.items() if times[0] <= t <= times[-1]}
    points = {t: to_float(time.cdf(t)) for t in times}
    for _ in range(6):  # steep parts get more points, since they may be jumps
        steep = [(a + b) / 2 for a, b in pairwise(sorted(points)) if points[b] - points[a] > 0.06]
        steep = [Fraction(math.floor(t)) for t in steep] if discrete else steep
        points |= {t: to_float(time.cdf(t)) for t in steep if t not in points}

    ax = new_axes() if ax is None else ax
    (curve,) = ax.plot(
        list(map(float, sorted(points))),
        [points[t] for t in sorted(points)],
        drawstyle="steps-post" if discrete else "default",
        label=legend_label(str(options["label"])) if "label" in options else "",
        zorder=3,
    )
    colour = curve.get_color()
    for (share, t), marker in zip(marks.items(), "osD^v" * len(marks), strict=False):
        height, label = float(share), legend_label(f"{float(100 * share):g}% within {t:.4g}")
        ax.plot([float(times[0]), t, t], [height, height, 0], ":", color=GREY, linewidth=0.9)
        ax.plot(t, height, marker, color=colour, markersize=5, label=label, zorder=4, clip_on=False)
    if times[0] <= mean <= times[-1]:
        label = legend_label(f"mean {mean:.4g}")
        ax.axvline(mean, color=colour, linestyle="--", linewidth=0.9, label=label)
    x = f"{words or ('steps' if discrete else 'time')} t"
    return _against_time(ax, discrete, x, "P(T ≤ t)", title)


def draw_time_of(network: Network, key: Key, options: Mapping[str, Any], ax: Any) -> Any:
    """The waiting or response time of a network or of one of its stations."""
    refuse_symbols(network.symbols)
    words = key.words.replace("distribution", "time")
    title = [key.station and f"at {key.station}", key.job_class and f"class {key.job_class}"]
    time: Any = key.of(solved_exactly_or_to(DIGITS, network))
    return draw_time(time, options, ax, words, ", ".join(filter(None, title)))


def _quantile(time: TimeDistribution, share: Fraction) -> float:
    """It is infinite, and so is not drawn, where it cannot be proven."""
    try:
        return to_float(time.quantile(share))
    except TooWide:
        return math.inf


def _end(time: TimeDistribution, quantiles: Iterable[float], mean: float) -> Fraction:
    """A time by which nearly all of the curve's rise is over."""
    at_once, ever = Fraction(to_float(time.cdf(0))), 1 - Fraction(to_float(time._never()))
    share = (at_once + (ever - at_once) * Fraction(49, 50)).limit_denominator(10**12)
    ends = [*quantiles, mean, _quantile(time, share) if at_once < ever else 0]
    return Fraction(f"{1.15 * max((t for t in ends if 0 < t < math.inf), default=1):.2g}")


def draw_transient(chain: ChainView, start: State, options: Mapping[str, Any], ax: Any) -> Any:
    """The probability of each state in time. Of many states, the likeliest have curves."""
    _check_options(options, "t")
    if not isinstance(chain, FiniteView):
        raise ModelError("the plot of a transient needs a finite chain; give the queue a capacity")
    refuse_symbols(sorted(chain.symbols))
    if "t" not in options:
        raise ModelError("a transient needs its times, such as t=10 (--time 10)")
    times = _times(options["t"], chain.discrete)
    domain, initial, rates = chain._started(start)
    reached, transient = transient_of(domain, initial, rates, {}, discrete=chain.discrete)
    refuse_symbols(sorted({x.name for value in transient.values for x in symbols_of(value)}))
    memo: dict[int, Uniformization] = {}
    # The last time comes first, so that too long a transient is refused at once.
    rows = [certain(partial(transient.enclosed, t, list, memo), DIGITS) for t in reversed(times)]
    curves = {i: [float(row[k]) for row in reversed(rows)] for k, i in enumerate(reached)}
    shown = sorted(sorted(curves, key=lambda i: -max(curves[i]) - curves[i][-1])[:_MOST_CURVES])

    ax = new_axes() if ax is None else ax
    xs, look = list(map(float, times)), {"marker": "o", "markersize": 3} if chain.discrete else {}
    for i in shown:
        ax.plot(xs, curves.pop(i), label=legend_label(f"P({state_label(chain.states[i])})"), **look)
    if curves:
        label = legend_label(
            f"the other {len(curves):,} together" if len(curves) > 1 else "the other"
        )
        rest = list(map(sum, zip(*curves.values(), strict=True)))
        ax.plot(xs, rest, "--", color=GREY, label=label, **look)
    facts = [f"jobs at: {', '.join(chain.places)}"] if chain.places else []
    facts += [f"starting from {state_label(chain.states[i])}" for i in initial if len(initial) == 1]
    x = "steps t" if chain.discrete else "time t"
    return _against_time(ax, chain.discrete, x, "probability", "; ".join(facts))


def _against_time(ax: Any, discrete: bool, x: str, y: str, title: str) -> Any:
    """Finish the axes, which keep room for the curves that they already hold."""
    ax.set(xlim=ax.dataLim.intervalx, ylim=(0, 1.03))
    if discrete:
        whole_ticks(ax.xaxis)
    ax.grid(alpha=0.25)
    return finish(ax, x, y, title, bool(labelled(ax)))
