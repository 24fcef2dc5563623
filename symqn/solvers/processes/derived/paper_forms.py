"""Writes a derived result briefly: with square roots or named roots, and natural signs."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy
from flint import acb, fmpq, fmpq_mpoly_ctx, fmpq_poly

from symqn.algebra.arithmetic import Expr
from symqn.algebra.collecting import Collector
from symqn.algebra.compaction import best_form, size
from symqn.algebra.quotient import Quotient
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import Declined, ModelError
from symqn.solvers.processes.derived.assumptions import Assumptions
from symqn.solvers.processes.derived.coefficient_ring import Point, may_be_zero, rough
from symqn.solvers.processes.derived.kernel_roots import Factor, Kernel, X

_MOST_ATOMS = 4  # with more, Euclid's remainders are long
_MOST_REDUCED = 600  # terms
_MOST_COMPARED = 150  # terms; a longer form is written out only if it is the shortest


@dataclass(frozen=True, repr=False)
class Root:
    """A named root: the `polynomial` in its symbol that is 0, and `which` of the roots it is."""

    polynomial: Expr
    which: str

    def __repr__(self) -> str:
        return f"{self.which}, of {self.polynomial} = 0"


class RootNames:
    """Gives each root one name, x1, x2 and so on, in all the results of a solution."""

    def __init__(self, taken: set[str]) -> None:
        self.taken = taken
        self.roots: dict[Expr, Root] = {}
        self._names: dict[tuple[Expr, str, int], Expr] = {}

    def name(self, polynomial: Expr, factor: Factor, place: int) -> Expr:
        side, count = "", factor.degree
        if factor.inside is not None and place < factor.inside:
            side, count = " inside the unit circle", factor.inside
        elif factor.inside is not None:
            side, count = " outside the unit circle", factor.degree - factor.inside
        key = sympy.expand(polynomial), side, place
        if key not in self._names:
            taken = {*self.taken, *map(str, polynomial.free_symbols)}
            name = self._names[key] = fresh_symbol(f"x{len(self._names) + 1}", taken)
            which = f"the only root{side}"
            if count > 1:
                which = f"one of the {count} roots{side} (each has a name, in any order)"
            self.roots[name] = Root(polynomial.xreplace({X: name}), which)
        return self._names[key]


class PaperForms:
    """Tries the ways to write a result in the roots of a kernel, and takes the shortest."""

    def __init__(self, kernel: Kernel, assumptions: Assumptions, point: Point) -> None:
        self._kernel, self._assumptions, self._point = kernel, assumptions, point
        self._ring = assumptions.ring

    def roots_in(self, element: Quotient) -> dict[Expr, Factor]:
        atoms = self._ring.atoms_in(element)
        return {
            root: factor
            for factor in self._kernel.factors
            for root in factor.roots
            if factor.degree > 1 and any(atom.has(root) for atom in atoms)
        }

    def written(self, element: Quotient, names: RootNames) -> Expr | None:
        """The result as users get it; None for a number that needs complex roots."""
        short, roots = self.shortest(element), self.roots_in(element)
        if roots and not short.atoms(sympy.Function):
            if not may_be_zero(self._point.of(short) - self._point.at(element)):
                raise Declined("the short form of a result was not confirmed")
        if self._free(element) or not all(factor.is_numeric for factor in roots.values()):
            return self.named(short, names)
        return self._algebraic(short)

    def reduced(self, element: Quotient) -> Quotient:
        """With the lowest powers of the roots, unless it is too long for that to be quick."""
        if _terms(element) > _MOST_REDUCED:
            return element
        return self._kernel.reduced(element)

    def shortest(self, element: Quotient) -> Expr:
        """The roots of quadratics are written out as square roots. Others have names."""
        element = self._with_shifted_powers(element)
        roots = self.roots_in(element)
        forms = [element, self.reduced(element)]
        written: dict[Expr, Expr] = {}
        for factor in dict.fromkeys(roots.values()):
            own = [root for root in roots if roots[root] is factor]
            best = min(forms, key=_terms)
            if len(own) == 1 and _terms(best) <= _MOST_REDUCED:
                forms += self._without_a_symbol(best, factor, own[0])
                for form in self._lowest_degrees(best, factor, own[0]):
                    forms += [form, *self._without_a_symbol(form, factor, own[0])]
            if factor.degree == 2:
                radical, values = self._radicals(factor)
                written |= {root: self.collected(value) for root, value in values.items()}
                if _terms(best) <= _MOST_REDUCED:
                    forms += self._in_radical(self._ring.substituted(best, values), radical)
                    if factor.is_numeric and not self._free(element):
                        forms = forms[-2:-1]  # a number comes as a + b sqrt(c)
        forms = sorted({repr(form): form for form in forms}.values(), key=_terms)
        most = min(4 * _terms(forms[0]), _MOST_COMPARED)
        short = [forms[0], *(form for form in forms[1:] if _terms(form) <= most)]
        return min((self.collected(form).xreplace(written) for form in short), key=size)

    def _with_shifted_powers(self, element: Quotient) -> Quotient:
        """Let a power such as (a/b)^K take in the factors a/b beside it, as (a/b)^(K - 1)."""
        ring = self._ring
        for atom in ring.atoms_in(element):
            if not atom.is_Pow or atom.exp.is_number or atom.base.is_Atom:
                continue
            forms = [element]
            for shift in (1, -1, 2, -2):
                shifted = ring.convert(atom.base ** (atom.exp + shift))
                forms.append(
                    ring.substituted(element, {atom: shifted / ring.convert(atom.base) ** shift})
                )
            best = min(forms, key=_terms)
            if _terms(best) < _terms(element) / 2:
                element = best
        return element

    def _free(self, element: Quotient) -> set[Expr]:
        atoms = self._ring.atoms_in(element)
        return {x for atom in atoms for x in atom.free_symbols if not x.is_Dummy}

    def _without_a_symbol(self, element: Quotient, factor: Factor, root: Expr) -> list[Quotient]:
        """As papers do, solve the root's equation for a symbol in which it is linear."""
        ring, forms = self._ring, []
        polynomial = ring.horner(factor.coefficients, ring.convert(root)).top
        for atom in ring.atoms_in(polynomial):
            parts = ring.coefficients(polynomial, atom)
            if atom != root and len(parts) == 2:
                forms.append(ring.substituted(element, {atom: Quotient(-parts[0]) / parts[1]}))
        return forms

    def _lowest_degrees(self, element: Quotient, factor: Factor, root: Expr) -> Iterator[Quotient]:
        """The ratios whose degrees in the root add up to less than the factor's, by Euclid.

        Each pair of a remainder r and a multiplier t has r = t times the element, at the root.
        """
        ring, x = self._ring, self._ring.convert(root)
        if factor.degree == 2 or len(ring.atoms_in(element)) > _MOST_ATOMS:
            return
        modulus = ring.horner(factor.coefficients, x)

        def steps(value: Quotient) -> Iterator[tuple[Quotient, Quotient]]:
            earlier = modulus, ring.zero
            later = factor.reduced(value.top, [root]) / value.bottom, ring.one
            while later[0] and _terms(later[0]) <= _MOST_REDUCED:
                yield later
                above, below = (ring.coefficients(r.top, root) for r, _ in (earlier, later))
                times = ring.horner(ring.divided(above, list(map(Quotient, below)))[0], x)
                times *= Quotient(later[0].bottom) / earlier[0].bottom
                earlier, later = (
                    later,
                    (earlier[0] - times * later[0], earlier[1] - times * later[1]),
                )

        for number, inverse in steps(Quotient(element.bottom)):
            if root not in ring.atoms_in(number.top):
                yield from (r / t for r, t in steps(inverse / number * element.top))

    def _radicals(self, factor: Factor) -> tuple[Expr, dict[Expr, Quotient]]:
        """A square root, and the roots of a x^2 + b x + c in it.

        The smaller root takes the square root with the sign of b. That sign stays the same over
        connected stable values, since the roots are equally large where b = 0.
        """
        ring, assumptions = self._ring, self._assumptions
        c, b, a = map(Quotient, factor.coefficients)
        discriminant, outside = b * b - a * c * 4, ring.one
        number, parts = discriminant.top.factor()
        outside *= ring.convert(sympy.sqrt(abs(sympy.Rational(str(number)))).as_coeff_Mul()[0])
        for part, power in parts:
            if assumptions.sign(Quotient(part)):
                outside *= Quotient(part) ** (int(power) // 2)
        if factor.inside == 1 and not assumptions.sign(b) and not assumptions.is_connected():
            outside = b
        square = self.collected(discriminant / outside**2)
        if b and outside.top.is_constant():
            middle = b / outside * (1 if rough(self._point.at(b)) > 0 else -1)
            apart = self.collected(middle) ** 2 - self.collected(a * c * 4 / outside**2)
            square = min(square, apart, key=size)
        radical = sympy.sqrt(square)
        values = [(ring.convert(radical) * outside * sign - b) / (a * 2) for sign in (1, -1)]
        if not may_be_zero(self._point.at(values[0]) - self._point.of(factor.roots[0])):
            values.reverse()
        return radical, dict(zip(factor.roots, values, strict=True))

    def _in_radical(self, element: Quotient, radical: Expr) -> Iterator[Quotient]:
        """The square root to its first power only: above and below, only above, and only below."""
        ring = self._ring
        radical = next(x for x in sympy.Mul.make_args(radical) if not x.is_Rational)
        x, divisor = ring.convert(radical), [-ring.convert(radical**2), 0, 1]

        def reduced(value: Quotient) -> Quotient:
            rest = ring.divided(ring.coefficients(value.top, radical), divisor)[1]
            return ring.horner(rest, x) / value.bottom

        element = reduced(Quotient(element.top)) / reduced(Quotient(element.bottom))
        yield element
        for part in (element.bottom, element.top):
            conjugate = ring.substituted(Quotient(part), {radical: -x})
            yield reduced(conjugate * element.top) / reduced(conjugate * element.bottom)

    def collected(self, element: Quotient) -> Expr:
        """Factored and collected, with the signs that make factors positive at the sample point."""
        atoms = self._ring.atoms_in(element)
        if not atoms:
            return self._ring.expression(element)
        places = [self._ring.atoms.index(atom) for atom in atoms]
        context = fmpq_mpoly_ctx.get(("x", len(atoms)), "lex")
        top, bottom = (
            context.from_dict({tuple(k[i] for i in places): c for k, c in part.terms()})
            for part in (element.top, element.bottom)
        )
        names = [sympy.Symbol(f" {i}") for i in range(len(atoms))]
        collector = Collector(names, list(map(self._typical, atoms)))
        forms = collector.forms(Quotient(top, bottom))
        return best_form(forms, dict(zip(names, atoms, strict=True)))

    def _typical(self, atom: Expr) -> fmpq:
        try:
            return fmpq(*Fraction(rough(self._point.of(atom))).as_integer_ratio())
        except (ModelError, ValueError, OverflowError):  # an unknown function, or a huge power
            return fmpq(1, 2)

    def named(self, formula: Expr, names: RootNames) -> Expr:
        """The formula with the kernel's roots under the names that users see."""
        found = {}
        for factor in self._kernel.factors:
            for place, root in enumerate(factor.roots):
                if factor.degree > 1 and formula.has(root):
                    found[root] = names.name(self.polynomial(factor), factor, place)
        return formula.xreplace(found)

    def polynomial(self, factor: Factor) -> Expr:
        parts = (self.collected(Quotient(c)) for c in factor.coefficients)
        return sympy.Add(*(c * X**power for power, c in enumerate(parts)))

    def _algebraic(self, formula: Expr) -> Expr | None:
        """A number, with `CRootOf` for its roots. None unless they are real roots over Q."""
        found: dict[Expr, Any] = {}
        for factor in self._kernel.factors:
            for root in (x for x in factor.roots if factor.degree > 2 and formula.has(x)):
                value = acb(self._point.of(root))
                if self._ring.atoms_in(factor.polynomial) != [X] or not value.imag.is_zero():
                    return None
                exact: Any = fmpq_poly(list(map(self._point.at, factor.coefficients)))
                place = [value.overlaps(x) for x, _ in exact.complex_roots()].index(True)
                polynomial = self.polynomial(factor).xreplace({X: sympy.Symbol("x")})
                found[root] = sympy.CRootOf(polynomial, place)
        return formula.xreplace(found)


def _terms(element: Quotient) -> int:
    return len(element.top) + len(element.bottom)
