"""What users may rely on, and the direction of the imports.

After adding to the public surface, add the new lines that this test prints to data/surface.txt. Never change a line.
"""

import ast
import dataclasses
import inspect
from collections import Counter
from pathlib import Path

import typer

import scfa
from scfa.cli.commands import app
from scfa.methods.settings import FilterOptions, FitOptions, Settings

LAYERS = [
    "errors",
    "limits",
    "tuning",
    "progress",
    "compute",
    "model",
    "solver",
    "spectra",
    "filters",
    "fitting",
    "io",
    "recording",
    "scene",
    "methods",
    "api",
    "report",
    "jobs",
    "lab",
    "cli",
]


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if not p.name.startswith("_")]))


def describe(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and issubclass(thing, Exception):
        yield f"{name}({thing.__base__.__name__})"
    else:
        yield name + signature(thing)
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def surface():
    yield from describe("scfa", scfa)
    yield from describe("scfa.lab", scfa.lab)
    defaults = {field.name: field.default for field in dataclasses.fields(Settings)}
    for name in FilterOptions.__annotations__:
        yield f"option of {'all' if name in FitOptions.__annotations__ else 'audio'}: {name}={defaults[name]!r}"
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            yield f"scfa {name} {' '.join([*flag.opts, *flag.secondary_opts])}" + (
                "" if flag.required else f" = {flag.default}"
            )


def test_the_public_surface_is_pinned():
    assert sorted(surface()) == sorted((Path(__file__).parent / "data/surface.txt").read_text().splitlines())


def test_imports_point_one_way():
    root = Path(scfa.__file__).parent
    for path in root.rglob("*.py"):
        layer = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if layer in LAYERS else ():
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "scfa":
                used = node.module.split(".")[1:2] or [
                    alias.name for alias in node.names if alias.name != "__version__"
                ]
                assert all(LAYERS.index(other) <= LAYERS.index(layer) for other in used), f"{path} imports {used}"


def test_every_folder_is_a_layer_of_at_most_twelve_files():
    root = Path(scfa.__file__).parent
    files = Counter(path.parent for path in root.rglob("*.py"))
    assert {folder.relative_to(root).parts[0] for folder in files if folder != root} <= set(LAYERS)
    assert max(files.values()) <= 12


def test_every_tuned_number_has_a_comment():
    for path in Path(scfa.__file__).parent.rglob("tuning.py"):
        lines = path.read_text().splitlines()
        for node in ast.parse(path.read_text()).body:
            assert not isinstance(node, ast.Assign) or lines[node.lineno - 2].startswith("# "), lines[node.lineno - 1]


def test_the_scripts_import_only_what_the_package_has():
    root = Path(__file__).parents[1]
    for path in (path for folder in ("training", "benchmarks", "scripts") for path in (root / folder).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "scfa":
                exec(ast.unparse(node), {})
