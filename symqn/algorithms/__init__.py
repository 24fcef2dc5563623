"""Kernels over any commutative ring. They use only the operators of the elements they are given."""

from symqn.algorithms.buzen import convolution
from symqn.algorithms.cycles import cycle_index, polya
from symqn.algorithms.horner import r_function
from symqn.algorithms.mean_values import mva

__all__ = ["convolution", "cycle_index", "mva", "polya", "r_function"]
