"""Imports point one way, and private parts of JAX stay in one module."""

import re
from pathlib import Path

import adev_jax

PACKAGE = Path(adev_jax.__file__).parent
LAYERS = [
    "errors", "core", "python", "distributions", "analysis", "engine", "strategies",
    "estimators", "transforms", "tools", "testing", "__init__",
]  # fmt: skip
SOURCES = {path.relative_to(PACKAGE): path.read_text() for path in PACKAGE.rglob("*.py")}


def test_no_module_imports_from_a_higher_layer():
    for path, source in SOURCES.items():
        own = LAYERS.index(path.parts[0].removesuffix(".py"))
        imported = re.findall(r"^ *from adev_jax\.(\w+)", source, re.MULTILINE)
        assert all(LAYERS.index(layer) <= own for layer in imported), path


def test_private_jax_is_imported_in_one_place():
    users = [path for path, text in SOURCES.items() if re.search(r"(from|import) jax\._src", text)]
    assert users == [Path("core/compat.py")]
