"""Rules of the source that import-linter cannot state."""

import ast
import graphlib
from collections import Counter

import grimp

from support import ROOT

TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8")) for path in ROOT.glob("dcube_spark/**/*.py")
}


def nodes(kind):
    return [(path, node) for path, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_files_import_each_other_in_a_circle():
    """Imports for type checkers count too. The package's own module is left out, since it names the API for them."""
    graph = grimp.build_graph("dcube_spark", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules - {"dcube_spark"}}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == graph.modules


def test_a_class_name_has_one_meaning():
    names = Counter(node.name.lstrip("_") for _, node in nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_one_module_uses_private_names_of_pyspark():
    """Where pyspark is in use, a private name is taken from another object only in internals.py."""
    users = {
        path
        for path, node in nodes(ast.Attribute)
        if path.startswith(("dcube_spark/engines/spark/", "dcube_spark/ml.py"))
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()", "model", "Handler")
    }
    assert users == {"dcube_spark/engines/spark/internals.py"}
