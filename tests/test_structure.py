"""Rules of the source that the import contracts cannot state."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

import xgeostat

ROOT = Path(xgeostat.__file__).parent
# Attributes of xarray's variables and of named tuples, which a class of ours may have too.
ALSO_OF_LIBRARIES = {"_data", "_asdict", "_fields", "_make", "_replace"}


@pytest.fixture(scope="module")
def sources():
    """The syntax tree of each module, by its dotted name. That of a package ends in `__init__`."""
    return {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
        for path in ROOT.rglob("*.py")
    }


def package_of(module):
    return module.rpartition(".")[0]


def imports(tree):
    """The dotted names that a module imports, even inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def taken_from_modules(tree):
    """The dotted names that a module imports, or reads as attributes of what it has imported."""
    imported = {name.rpartition(".")[2]: name for name in imports(tree)}
    yield from imports(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in imported:
            yield f"{imported[node.value.id]}.{node.attr}"


def class_attributes(tree):
    """The methods and attributes of a module's classes."""
    bodies = [node.body for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    for statement in (statement for body in bodies for statement in body):
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield statement.name
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            yield from (node.id for node in ast.walk(statement) if is_assigned(node, ast.Name))
    yield from (node.attr for node in ast.walk(tree) if is_assigned(node, ast.Attribute) and is_on_self(node))


def is_assigned(node, kind):
    return isinstance(node, kind) and isinstance(node.ctx, ast.Store)


def is_on_self(attribute):
    return isinstance(attribute.value, ast.Name) and attribute.value.id == "self"


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def trespasses(sources):
    """The (module, name) of each use of an underscore name that belongs to another package."""
    owners = defaultdict(set)
    for module, tree in sources.items():
        for name in filter(is_private, class_attributes(tree)):
            owners[name].add(package_of(module))
    found = set()
    for module, tree in sources.items():
        package = package_of(module)
        attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        for name in attributes & set(owners) - ALSO_OF_LIBRARIES:
            # A package may use what belongs to one that it lies in.
            if not any(
                f"{package}.".startswith(f"{owner}.")
                for owner in owners[name] - {"xgeostat"} | {package} & owners[name]
            ):
                found.add((module, name))
        for imported in taken_from_modules(tree):
            source, _, name = imported.rpartition(".")
            if source in sources and is_private(name) and package_of(source) != package:
                found.add((module, name))
    return found


def test_no_package_uses_the_underscore_names_of_another(sources):
    assert not trespasses(sources)


def test_the_use_of_a_foreign_underscore_name_is_found():
    texts = {
        "a.owner": "_LIMIT = 1\nclass Model:\n    def _table(self): ...",
        "a.neighbor": "from a.owner import _LIMIT\nmodel._table()",
        "b.stranger": "from a.owner import _LIMIT\nmodel._table()\nrow._replace()",
        "b.visitor": "from a import owner\nowner._LIMIT",
        "b.bystander": "of_a_library._LIMIT",
    }
    found = trespasses({module: ast.parse(text) for module, text in texts.items()})
    assert found == {("b.stranger", "_LIMIT"), ("b.stranger", "_table"), ("b.visitor", "_LIMIT")}


def test_the_models_have_no_import_circle(sources):
    models = {module for module in sources if module.startswith("xgeostat.models.")}
    needs = {}
    for module in models:
        imported = set(imports(sources[module]))
        needs[module] = models & (imported | set(map(package_of, imported)))
    order = list(graphlib.TopologicalSorter(needs).static_order())  # raises on a circle, and names it
    assert order.index("xgeostat.models.base") < order.index("xgeostat.models.families")
