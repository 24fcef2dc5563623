"""`solve`, and the `Solution` that it returns: the measures, joined with their display."""

from symqn.model.network import Network
from symqn.solvers.measures import Measures


class Solution(Measures):
    """A solved network. It prints as a table, and shows as LaTeX in Jupyter.

    Results are `Fraction`s if the model has only rationals, and otherwise SymPy expressions in
    lowest terms.

    >>> import symqn as qn
    >>> qn.solve(qn.Network.from_demands({"cpu": "a", "disk": "b"}, 1)).utilization("cpu")
    a/(a + b)
    """

    def __repr__(self) -> str:
        from symqn.present.table import table_text

        return table_text(self)

    def _repr_latex_(self) -> str:
        from symqn.present.latex import notebook_latex

        return notebook_latex(self)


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
