"""From a model back to a station's stratified utilizations."""

from symqn.algebra.values import integer
from symqn.errors import ModelError
from symqn.model.network import sole_workload, station_named, with_population
from symqn.model.stations import Delay
from symqn.model.stratified import Stratified
from symqn.model.workloads import Closed
from symqn.progress import track
from symqn.solvers.measures import Measures, analysis_of, solved_like
from symqn.solvers.product_form import obstacles


def stratified(measures: Measures, name: str) -> Stratified:
    network = measures.network
    station, workload = station_named(network, name), sole_workload(network)
    if not isinstance(workload, Closed):
        raise ModelError("stratified utilizations are those of a closed network with one class")
    if isinstance(station, Delay) or station.servers != 1 or station.speeds is not None:
        raise ModelError(
            f"station {name!r} is not a single fixed-rate server, as Bouhana's formulas need"
        )
    if obstacle := next(obstacles(analysis_of(measures).loads), None):
        raise ModelError(
            f"{obstacle}, so the product form that Bouhana's formulas need does not hold"
        )
    utilizations = []
    for jobs in track(range(integer(workload.population, "population", 1), 0, -1), "levels"):
        measures = solved_like(measures, with_population(network, jobs))
        utilizations.append(measures.utilization(name))
    return Stratified(utilizations[::-1])
