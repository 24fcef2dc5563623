"""Products, quotients, powers and shifts of series, each given as the list of its coefficients."""

from collections.abc import Sequence

from symqn.algebra.domain import Element


def convolve(g: Sequence[Element], f: Sequence[Element], length: int) -> list[Element]:
    """The first `length` coefficients of a product: h(n) is the sum over k of f(k) g(n - k)."""
    return [convolve_at(g, f, n) for n in range(min(length, len(g) + len(f) - 1))]


def convolve_at(g: Sequence[Element], f: Sequence[Element], n: int) -> Element:
    terms = (f[k] * g[n - k] for k in range(max(0, n - len(g) + 1), min(n + 1, len(f))))
    return sum(terms, next(terms))


def long_division(
    dividend: Sequence[Element], divisor: Sequence[Element]
) -> tuple[list[Element], list[Element]]:
    """The quotient and the remainder of two polynomials whose coefficients can be divided."""
    rest, quotient = list(dividend), []
    while len(rest) >= len(divisor):
        quotient.append(rest.pop() / divisor[-1])
        for i, c in enumerate(divisor[:-1], len(rest) - len(divisor) + 1):
            rest[i] = rest[i] - quotient[-1] * c
    return quotient[::-1], rest


def series_power(f: Sequence[Element], exponent: Element, length: int) -> list[Element]:
    """f(z)**exponent for f(0) = 1 and any exponent, from f h' = exponent f' h. It divides."""
    h = [f[0]]
    for n in range(1, length):
        terms = (f[k] * h[n - k] * (exponent * k + (k - n)) for k in range(1, min(n + 1, len(f))))
        h.append(sum(terms, next(terms)) / n)
    return h


def taylor_shift(f: Sequence[Element], x: Element, length: int) -> list[Element]:
    """The first coefficients of the polynomial f(x + y), by Horner's rule over and over."""
    falling, shifted = list(reversed(f)), []
    for _ in range(min(length, len(f))):
        for k in range(1, len(falling)):
            falling[k] = falling[k] + x * falling[k - 1]
        shifted.append(falling.pop())
    return shifted
