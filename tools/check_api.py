"""Fail if a public name lacks a docstring or an argument's description, or if bare `Any` is too common.

Public names are those that docs/reference/api.md shows: each module's `__all__`, and the classes in RETURNED.
"""

import ast
import importlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("cra_gym", "shields")
MOST_ANY = 0.03
MODULES = (
    *("cra_gym", "cra_gym.evaluation", "cra_gym.plots", "cra_gym.red_team", "cra_gym.traces"),
    *("cra_gym.training", "cra_gym.training.models", "cra_gym.typing", "shields", "shields.level_set"),
)
RETURNED = (
    *("cra_gym:SB3VecEnv", "cra_gym.commands:main", "cra_gym.engine.units:Units", "shields.auditing:Audit"),
    *("cra_gym.tasks.cars.envs:HighwayACCv1", "cra_gym.tasks.cars.envs:HighwayACCv1Vector"),
)


def public_names() -> dict[str, object]:
    paths = [f"{module}:{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    return {path: pkgutil.resolve_name(path) for path in (*paths, *RETURNED)}


def _ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in PACKAGES


def _members(kind: type) -> Iterator[tuple[str, object]]:
    """What it defines itself. An override may rely on the docstring of another library's base class."""
    for owner in filter(_ours, kind.__mro__):
        for name, member in vars(owner).items():
            member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
            if name.startswith("_") or not (
                inspect.isfunction(member) or isinstance(member, property | cached_property)
            ):
                continue
            if member.__doc__ or not any(hasattr(base, name) for base in owner.__mro__[1:]):
                yield name, member


def _arguments(thing: object) -> list[str]:
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, Enum | BaseException)):
        return []
    if isinstance(thing, type) and issubclass(thing, dict):  # a TypedDict
        return list(thing.__annotations__)
    if getattr(thing, "_is_protocol", False):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self" and name[0] != "_"]


def faults(path: str, thing: object) -> Iterator[str]:
    if not (callable(thing) or isinstance(thing, property | cached_property)):
        return  # a constant
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not docstring or (isinstance(thing, type) and docstring.startswith(f"{thing.__name__}(")):
        yield f"{path}: there is no docstring"
    section = docstring.partition("Args:\n")[2].partition("\n\n")[0]
    described, arguments = re.findall(r"^    \**(\w+): \S", section, re.MULTILINE), _arguments(thing)
    if missing := [name for name in arguments if name not in described]:
        yield f"{path}: Args does not describe {', '.join(missing)}"
    if stale := [name for name in described if name not in arguments]:
        yield f"{path}: Args describes {', '.join(stale)}, which it does not take"
    for name, member in _members(thing) if isinstance(thing, type) else ():
        yield from faults(f"{path}.{name}", member)


def share_of_any(files: list[Path]) -> float:
    """Of the annotations of arguments and results."""
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    found = [node.annotation for node in nodes if isinstance(node, ast.arg)]
    found += [node.returns for node in nodes if isinstance(node, ast.FunctionDef)]
    texts = [ast.unparse(annotation).strip("'") for annotation in found if annotation]
    return texts.count("Any") / len(texts)


def main() -> int:
    found = [fault for path, thing in public_names().items() for fault in faults(path, thing)]
    share = share_of_any([file for package in PACKAGES for file in (ROOT / package).rglob("*.py")])
    print(*found, f"Bare Any is {share:.1%} of the annotations; the limit is {MOST_ANY:.0%}.", sep="\n")
    return int(bool(found) or share > MOST_ANY)


if __name__ == "__main__":
    sys.exit(main())
