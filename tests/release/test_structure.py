"""The rules of the source's shape that import-linter and mypy cannot hold."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

from app.model import points

ROOT = Path(__file__).parents[2]
SOURCE = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for package in ("app", "sim")
    for path in (ROOT / package).rglob("*.py")
}
NODES = {module: list(ast.walk(ast.parse(text))) for module, text in SOURCE.items()}


def test_no_folder_holds_more_than_16_modules():
    folders = Counter(path.parent for top in ("app", "sim", "tests") for path in (ROOT / top).rglob("*.py"))
    assert [folder for folder, count in folders.items() if count > 16] == []


def test_no_modules_import_each_other_in_a_circle():
    def imported(node):
        return [name if (name := f"{node.module}.{alias.name}") in SOURCE else node.module for alias in node.names]

    graph = {
        module: {name for node in nodes if isinstance(node, ast.ImportFrom) for name in imported(node)}
        for module, nodes in NODES.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(SOURCE)


def test_a_class_name_means_one_thing():
    """A response model is the JSON form of a record, and is published under that record's name."""
    classes = (
        n.name for m, nodes in NODES.items() if m != "app.api.responses" for n in nodes if type(n) is ast.ClassDef
    )
    assert [name for name, count in Counter(classes).items() if count > 1] == []


def test_no_point_is_named_by_a_string():
    kinds = [kind for kind in vars(points).values() if isinstance(kind, type) and issubclass(kind, points.Points)]
    quantities = {name for kind in kinds for name, value in vars(kind).items() if isinstance(value, points.Quantity)}
    spelled = re.compile(rf"(grid|site)?\.({'|'.join(quantities)})")
    found = [
        (module, node.value)
        for module, nodes in NODES.items()
        for node in nodes
        if module != points.__name__ and isinstance(node, ast.Constant) and spelled.fullmatch(str(node.value))
    ]
    assert "kw" in quantities and found == []


def test_few_modules_know_a_kind_of_assets_details():
    def naming(pattern):
        return [m for m, text in SOURCE.items() if re.search(pattern, text, re.I) and not m.startswith("app.studies")]

    assert 0 < len(naming("dump.?load")) <= 12
    assert 0 < len(naming("charge_efficiency")) <= 9
