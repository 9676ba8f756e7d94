"""The method of Maruf et al., repaired: a level set A to which each attack cycle returns the plant.

    system and attack cycle -> design_level_set -> LevelSetCertificate -> check_level_set

Reading and checking a certificate need the standard library alone. docs/ideas/paper.md has the argument.
"""

import importlib
from typing import TYPE_CHECKING

from shields.level_set.certificate import LevelSetCertificate, SoftConstraint, load_level_set, save_level_set
from shields.level_set.checker import check_level_set

if TYPE_CHECKING:
    from shields.level_set.search import corollary_one, design_level_set

__all__ = [
    "LevelSetCertificate",
    "SoftConstraint",
    "check_level_set",
    "corollary_one",
    "design_level_set",
    "load_level_set",
    "save_level_set",
]


def _load(name: str) -> object:
    if name not in ("corollary_one", "design_level_set"):
        raise AttributeError(f"module 'shields.level_set' has no attribute {name!r}")
    return getattr(importlib.import_module("shields.level_set.search"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any name for one that loads on use
    __getattr__ = _load
