"""The rules that keep the package easy to find one's way in."""

import ast
import re
from collections import Counter

from tests.support.shared import ROOT

SOURCES = sorted((ROOT / "fpm").rglob("*.py"))
FOLDERS = sorted({source.parent for source in SOURCES})


def text_of(source):
    return source.read_text(encoding="utf-8")


def test_no_folder_has_more_than_14_files():
    sizes = {folder: sum(each.is_file() for each in folder.iterdir()) for folder in FOLDERS}
    assert {folder.name: size for folder, size in sizes.items() if size > 14} == {}


def test_no_two_classes_share_a_name():
    nodes = (node for source in SOURCES for node in ast.walk(ast.parse(text_of(source))))
    uses = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in uses.items() if count > 1] == []


def test_few_places_may_reach_into_private_members():
    lines = [
        line for source in SOURCES for line in text_of(source).splitlines() if "SLF001" in line
    ]
    assert not [line for line in lines if "ruff: noqa" in line]
    assert sum(len(re.findall(r"(?<!self)\._[a-z]", line)) for line in lines) <= 25


def test_each_package_says_where_to_start():
    docstrings = {f: ast.get_docstring(ast.parse(text_of(f / "__init__.py"))) for f in FOLDERS}
    assert [
        f.name for f, text in docstrings.items() if not re.search("start|first", text, re.I)
    ] == []


def test_the_contributors_map_names_every_package():
    written = text_of(ROOT / "CONTRIBUTING.md")
    assert [f.name for f in FOLDERS[1:] if f"{f.name}/" not in written] == []
