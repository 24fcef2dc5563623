"""Gives a network to the first solver of the registry that takes its features and its shape."""

from collections.abc import Callable, Mapping

from symqn.algebra.domain import Arithmetic
from symqn.algebra.exact import exact_domain
from symqn.errors import LimitError, ModelError, NeedsDigits, UndefinedError
from symqn.model.features import features_of
from symqn.model.network import Network, reading_notes, sole_workload
from symqn.model.service import Service
from symqn.model.workloads import Closed, Mix, Semiclosed
from symqn.runtime.names import unknown
from symqn.solvers import registry
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.bcmp.distributions import BcmpAnalysis
from symqn.solvers.birth_death.rates import goes_by_birth_death, is_birth_death
from symqn.solvers.birth_death.single_station import BirthDeathAnalysis
from symqn.solvers.fixed_service import PoissonFixedQueue, RegularQueue, fixed_service
from symqn.solvers.markov.clock_averages import ClockAnalysis
from symqn.solvers.markov.clock_space import needs_clock
from symqn.solvers.markov.infinite_space import is_infinite
from symqn.solvers.markov.large_averages import chain_analysis
from symqn.solvers.markov.layout import unbounded_stations
from symqn.solvers.mg1.insensitive import InsensitiveQueue, is_insensitive, with_exponential_service
from symqn.solvers.mg1.pollaczek import PoissonQueue
from symqn.solvers.notes import slot_notes
from symqn.solvers.obstacles import obstacles, services
from symqn.solvers.one_class.levels import MixAnalysis, SemiclosedAnalysis
from symqn.solvers.one_class.product_form import ClosedAnalysis
from symqn.solvers.precision import in_the_quicker_arithmetic
from symqn.solvers.registry import METHODS, SOLVERS, Entry
from symqn.solvers.single_queue import common_exponential_time, is_single_queue
from symqn.solvers.traffic import Loads
from symqn.solvers.wait_bounds import with_bounds

DERIVED = "derived"
"""As the method "auto", but an infinite chain that would need digits is derived, if it can be."""


def analyse(
    network: Network,
    method: str = "auto",
    arithmetic: Arithmetic = exact_domain,
    earlier: Analysis | None = None,
) -> Analysis:
    """Solve a network in some arithmetic. The `earlier` analysis may lend its tables."""
    if method not in (*METHODS, DERIVED):
        raise unknown("method", method, (*METHODS, DERIVED))
    way = "auto" if method == DERIVED else method
    request = Request(network, Loads(network), way, arithmetic, earlier)
    notes = (*reading_notes(network), *slot_notes(request.loads))
    try:
        analysis = _first_solver(request)
    except UndefinedError as refusal:
        raise with_bounds(refusal, network) from None
    except NeedsDigits as refusal:
        if not (method == DERIVED and is_infinite(request.loads) and registry.QBD.takes(network)):
            raise
        from symqn.solvers.markov.derived_levels import DerivedLevels

        try:
            analysis = DerivedLevels(request, None)
        except (ModelError, LimitError):
            raise refusal from None
    analysis.notes += notes
    return analysis


def _first_solver(request: Request) -> Analysis:
    for solver in SOLVERS:
        if request.method in solver.methods and solver.takes(request.network):
            analysis = _ATTEMPTS[solver](request)
            if analysis is not None:
                return analysis
    raise _refusal(request)


# Each attempt gives None if the network has another shape than its solver's.


def _birth_death(request: Request) -> Analysis | None:
    if goes_by_birth_death(request.loads, request.method):
        return BirthDeathAnalysis(request)
    return None


def _product_form(request: Request) -> Analysis | None:
    if any(obstacles(request.loads)):
        return None
    return in_the_quicker_arithmetic(_by_product_form, request)


def _insensitive(request: Request) -> Analysis | None:
    if not is_insensitive(request.loads):
        return None
    twin = analyse(with_exponential_service(request.network), "auto", request.arithmetic)
    return InsensitiveQueue(request, twin)


def _mg1(request: Request) -> Analysis | None:
    if PoissonQueue.applies(request.loads):
        return PoissonQueue(request)
    return None


def _gmc(request: Request) -> Analysis | None:
    loads = request.loads
    (workload,) = loads.classes.values()
    renewal = isinstance(workload.arrivals, Service)
    if not (renewal and is_single_queue(loads)) or common_exponential_time(loads) is None:
        return None
    from symqn.solvers.gmc.takacs import RenewalQueue

    try:
        return RenewalQueue(request)
    except ModelError as refusal:
        if type(refusal) is not ModelError or not registry.QBD.takes(request.network):
            raise
        try:  # σ has no closed form in the symbols, and a derivation can give it a name
            return _by_chain(request)
        except (ModelError, LimitError):
            raise refusal from None


def _mdc(request: Request) -> Analysis | None:
    if fixed_service(request.loads) is None:
        return None
    return PoissonFixedQueue(request)


def _ddc(request: Request) -> Analysis | None:
    if RegularQueue.applies(request.loads):
        return RegularQueue(request)
    return None


def _embedded_chain(request: Request) -> Analysis | None:
    if unbounded_stations(request.loads) or not _times_without_stages(request.loads):
        return None
    return ClockAnalysis(request)


def _finite_chain(request: Request) -> Analysis | None:
    if is_infinite(request.loads):
        return None
    return _by_chain(request)


def _qbd(request: Request) -> Analysis | None:
    if is_infinite(request.loads):
        return _by_chain(request)
    return None


_ATTEMPTS: Mapping[Entry, Callable[[Request], Analysis | None]] = {
    registry.BIRTH_DEATH: _birth_death,
    registry.PRODUCT_FORM: _product_form,
    registry.INSENSITIVE: _insensitive,
    registry.MG1: _mg1,
    registry.GMC: _gmc,
    registry.MDC: _mdc,
    registry.DDC: _ddc,
    registry.EMBEDDED_CHAIN: _embedded_chain,
    registry.FINITE_CHAIN: _finite_chain,
    registry.QBD: _qbd,
}


def _by_product_form(request: Request) -> Analysis:
    workload = sole_workload(request.network)
    if isinstance(workload, Closed | Semiclosed) and request.method in ("linear-forms", "moments"):
        if type(workload) is not Closed:
            raise ModelError(
                f"method {request.method!r} takes fixed populations; use 'convolution'"
            )
    elif isinstance(workload, Mix):
        return MixAnalysis(request)
    elif isinstance(workload, Semiclosed):
        return SemiclosedAnalysis(request)
    elif isinstance(workload, Closed):
        if isinstance(workload.population, int):
            return ClosedAnalysis(request)
        from symqn.solvers.one_class.formulas import FormulaAnalysis

        return FormulaAnalysis(request)
    return BcmpAnalysis(request)


def _by_chain(request: Request) -> Analysis:
    """The chain's analysis. Another solver gives it G, where the network has one."""
    plain = Request(request.network, request.loads)
    obstacle = next(obstacles(request.loads), None)
    if obstacle is None:
        return chain_analysis(request, lambda: _by_product_form(plain))
    if is_birth_death(request.loads):
        return chain_analysis(request, lambda: BirthDeathAnalysis(plain))
    reason = f"{obstacle}, so the network has no product form"
    analysis: Analysis
    _check_has_stages(request.loads, request.method)
    if len(request.network.stations) == 1:  # its user is not thinking of product forms
        analysis = chain_analysis(request, None)
    else:
        analysis = _by_network_chain(request, reason)
    analysis.notes += (f"Solved by the Markov chain: {reason}.",)
    return analysis


def _by_network_chain(request: Request, reason: str) -> Analysis:
    """The chain's analysis. A refusal starts with the `reason` why the chain is needed."""
    try:
        return chain_analysis(request, None)
    except NeedsDigits as error:
        raise NeedsDigits(f"{reason}, and {error}") from None
    except (ModelError, LimitError) as error:
        if " and its " in reason:
            hint = '. With discipline = "ps" only the mean times count'
        else:
            hint = ""
        raise type(error)(f"{reason}, and {error}{hint}") from None


def _refusal(request: Request) -> ModelError:
    """Say why no solver of the method has taken the network."""
    network, loads, method = request.network, request.loads, request.method
    declared = {name for solver in SOLVERS for name in (*solver.supports, *solver.if_idle)}
    for feature in features_of(network):
        if feature.name not in declared:
            return UndefinedError(f"no solver can take {feature.phrase}")
    try:
        goes_by_birth_death(loads, method)  # it refuses what no other solver could take
    except ModelError as error:
        lacking = registry.BIRTH_DEATH.lacks(network)
        if lacking:
            return ModelError(f"{error}. It cannot take {lacking[0].phrase}")
        return error
    if method in registry.FINITE_CHAIN.methods:
        _check_has_stages(loads, method)
        if is_infinite(loads):
            chain = registry.QBD
        else:
            chain = registry.FINITE_CHAIN
        chain.require(network)
    obstacle = next(obstacles(loads))
    if is_birth_death(loads):
        return ModelError(
            f"method {method!r} does not apply: {obstacle}; use 'birth-death' or 'markov'"
        )
    return ModelError(
        f"method {method!r} does not apply: {obstacle}, so the network has no product form; "
        "use 'markov'"
    )


def _times_without_stages(loads: Loads) -> list[str]:
    """The fixed, uniform and general times that the jobs meet, in words."""
    times: list[tuple[object, str]] = [(w.arrivals, "arrivals") for w in loads.classes.values()]
    for station in loads.network.stations:
        role = f"service at station {station.name!r}"
        times += [(service, role) for service in services(loads, station)]
    found = (f"{type(time).__name__.lower()} {role}" for time, role in times if needs_clock(time))
    return list(dict.fromkeys(found))


def _check_has_stages(loads: Loads, method: str) -> None:
    """Refuse a model that is left to the Markov chain, if a time has no exponential stages."""
    what = " and ".join(_times_without_stages(loads))
    if not what:
        return
    if method == "markov":
        raise UndefinedError(
            f"method 'markov' needs exponential stages, and this model has {what}; "
            "leave out the method"
        )
    if not unbounded_stations(loads):
        registry.EMBEDDED_CHAIN.require(loads.network)
    raise UndefinedError(
        f"this model with {what} has no exact solution here. With fixed (D) or general (G) times "
        "and no bound on the jobs, only the plain M/G/1, M/G/inf, G/M/c, M/D/c and D/D/c are "
        "solved. A finite model is, if only one such time runs at once. Exponential stages in "
        "their place, such as E10 or Erlang(10, mean), make a different model that can be solved"
    )
