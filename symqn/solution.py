"""`solve`, and the `Solution` that it returns: the measures, joined with their display."""

from symqn.model.network import Network
from symqn.model.stratified import Stratified
from symqn.solvers.markov.chain import ChainView
from symqn.solvers.measures import Measures
from symqn.solvers.questions.levels import stratified


class Solution(Measures):
    """A solved network. It prints as a table, and shows as LaTeX in Jupyter.

    Results are `Fraction`s if the model has only rationals, and otherwise SymPy expressions in
    lowest terms.

    >>> import symqn as qn
    >>> qn.solve(qn.Network.from_demands({"cpu": "a", "disk": "b"}, 1)).utilization("cpu")
    a/(a + b)
    """

    def stratified(self, station: str) -> Stratified:
        """A single-server station's utilizations with 1, ..., N jobs in a closed network.

        >>> import symqn as qn
        >>> qn.solve(qn.load("kobayashi")).stratified("cpu")
        Stratified(utilizations=['5/14', '350/569', '14225/18052', '225650/252569'])
        """
        return stratified(self, station)

    def __repr__(self) -> str:
        from symqn.present.table import table_text

        return table_text(self)

    def _repr_latex_(self) -> str:
        from symqn.present.latex import notebook_latex

        return notebook_latex(self)


class MarkovChain(ChainView):
    """The chain of a network: `places`, `states`, `rates`, `generator`, `equations`, `stationary`.

    >>> import symqn as qn
    >>> chain = qn.markov_chain(qn.Network([qn.Queue("q", rate="mu", capacity=1)], qn.Open("a")))
    >>> chain.equations
    [Eq(P(0)*a, P(1)*mu), Eq(P(1)*mu, P(0)*a)]
    >>> chain.stationary
    {(0,): mu/(a + mu), (1,): a/(a + mu)}
    """


def markov_chain(network: Network) -> MarkovChain:
    """Build a network's Markov chain from its dynamics. It must be finite and have its routing.

    >>> import symqn as qn
    >>> qn.markov_chain(qn.load("tutorial"))
    <Markov chain of 21 states over cpu, disk1, disk2>
    """
    return MarkovChain(network)


def solve(network: Network, *, method: str = "auto", digits: int | None = None) -> Solution:
    """Solve a network exactly.

    `method` is "auto", which picks by estimated cost, or one of "convolution", "polya", "horner",
    "mva", "partial-fractions" and "markov". All give identical results. With `digits`, results are
    `mpmath.mpf` numbers of which that many significant digits are certain.

    >>> import symqn as qn
    >>> qn.solve(qn.Network.from_demands({"cpu": 2, "disk": "0.4"}, population=4)).throughput()
    Fraction(390, 781)
    """
    return Solution(network, method, digits)
