"""A sweep as a table for a terminal."""

import shutil
from collections.abc import Sequence

from symqn.algebra.text import brief
from symqn.present.cells import Cell, cell
from symqn.present.grid import grid, width_of
from symqn.present.solution_text import cell_text
from symqn.studies.points import Point


def points_text(points: Sequence[Point], measures: Sequence[str], digits: int | None) -> str:
    """Fractions where they fit; else decimals, in as many tables as the terminal's width needs."""
    columns = shutil.get_terminal_size((120, 24)).columns
    names = list(points[0].parameters)
    leads = [[brief(value) for value in point.parameters.values()] for point in points]
    cells = {
        m: [cell(p.results[m], digits) if m in p.results else None for p in points]
        for m in measures
    }

    def table(shown: Sequence[str], *, fractions: bool) -> str:
        def text(i: int, measure: str) -> str:
            found = cells[measure][i]
            if found is None:
                return str(points[i].problem).partition(":")[0]
            return cell_text(
                found if fractions or found.decimal is None else Cell(None, found.decimal)
            )

        return grid(
            [[*lead, *(text(i, m) for m in shown)] for i, lead in enumerate(leads)],
            [*names, *shown],
        )

    tables = [table(measures, fractions=True)] if len(measures) < 8 else []
    if not tables or width_of(tables[0]) > columns:
        room = columns - sum(max(len(name), 8) + 2 for name in names)
        groups: list[list[str]] = [[]]
        for measure in measures:
            if (
                groups[-1]
                and sum(max(len(m), (digits or 6) + 5) + 2 for m in [*groups[-1], measure]) > room
            ):
                groups.append([])
            groups[-1].append(measure)
        tables = [table(group, fractions=False) for group in groups]
    problems = {
        str(point.problem).partition(":")[0]: point.problem
        for point in reversed(points)
        if point.problem
    }
    for lead, point in zip(leads, points, strict=True):
        if point.roots:
            at = ", ".join(f"{name} = {value}" for name, value in zip(names, lead, strict=True))
            tables[-1] += f"\nAt {at}, {point.where}"
    return "\n\n".join(
        [*tables, *(f"The first that is {problem}" for problem in problems.values())]
    )
