import ast

import symqn as qn
from tests.support import ROOT

LAYERS = ["algebra", "algorithms", "model", "solvers", "oracle", "present", "formats", "cli"]


def test_imports_run_one_way():
    for level, layer in enumerate(LAYERS):
        for path in (ROOT / "symqn" / layer).rglob("*.py"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
            used = {module.split(".")[1] for module in modules if module.startswith("symqn.")}
            assert used.isdisjoint(LAYERS[level + 1 :]), path


def test_everything_public_has_an_example():
    members = [getattr(qn, name) for name in qn.__all__]
    members += [getattr(qn.algorithms, name) for name in qn.algorithms.__all__]
    members += [getattr(qn.Solution, name) for name in dir(qn.Solution) if name[0] != "_"]
    for member in filter(callable, members):
        if not (isinstance(member, type) and issubclass(member, Exception)):
            assert ">>>" in member.__doc__, member
