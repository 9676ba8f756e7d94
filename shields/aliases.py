"""Import paths of earlier releases. Nothing in the project uses them."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType


class Aliases:
    """An import hook, under which a former path gives the very module that has taken its place.

    `moves` has, for a former package and a present one, the modules that went there, as "name" or "former>present".
    A former package that is gone is listed in `packages`.
    """

    def __init__(self, moves: Mapping[tuple[str, str], str], packages: tuple[str, ...] = ()) -> None:
        self.packages, self.paths = packages, dict[str, str]()
        for (former, present), names in moves.items():
            for old, _, new in (name.partition(">") for name in names.split()):
                self.paths[f"{former}.{old}"] = f"{present}.{new or old}"
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in self.paths or name in self.packages:
            return ModuleSpec(name, self, is_package=name in self.packages)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty one."""

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in self.paths:
            sys.modules[module.__name__] = importlib.import_module(self.paths[module.__name__])


ALIASES = Aliases(
    {
        (
            "shields.runtime",
            "shields.jit",
        ): "compiling linking>compiling lowering tuning fingerprints lanes records",
        ("shields.runtime", "shields.runtime.polytopes"): "conditions programs>linear_programs",
        ("shields.exact", "shields.exact.barriers"): "claims envelope level",
        ("shields.auditing", "shields.auditing"): "samples>findings",
        ("shields.exact", "shields.exact.polytopes"): "motion",
    }
)
