"""A class for each id, whose signature and docstring show that id's keywords to `help`."""

import inspect
import re
from collections.abc import Mapping
from pkgutil import resolve_name

from cra_gym.envs.catalog import keyword_defaults
from cra_gym.envs.ids import KINDS
from cra_gym.typing import EnvKeywords


def _arguments(documented: type) -> dict[str, str]:
    """The entries under "Args:" in a docstring, by name."""
    section = inspect.cleandoc(documented.__doc__ or "").partition("Args:\n")[2]
    return {
        entry[1]: entry[0] for entry in re.finditer(r"^    (\w+): .*(\n        .*)*", section, re.MULTILINE)
    }


def _class(base: type, env_id: str, defaults: Mapping[str, object]) -> type:
    def __init__(self: object, *arguments: object, **keywords: object) -> None:
        base.__init__(self, *arguments, **keywords)  # type: ignore[misc]

    own = list(inspect.signature(base.__init__).parameters.values())[:-1]  # type: ignore[misc]
    named = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=d) for n, d in defaults.items()]
    vars(__init__)["__signature__"] = inspect.Signature([*own, *named])
    described = _arguments(base) | _arguments(EnvKeywords)
    entries = "\n".join(described.get(parameter.name, "") for parameter in (*own[1:], *named))
    summary = inspect.getdoc(resolve_name(KINDS[env_id].configure))
    docstring = f"{summary}\n\nAn epoch is one time step.\n\nArgs:\n{entries}"
    members = {"env_id": env_id, "__init__": __init__, "__module__": base.__module__, "__doc__": docstring}
    # skrl knows an environment only by its direct bases.
    return type(KINDS[env_id].class_name, (base, *base.__bases__), members)


def classes_by_id(base: type) -> dict[str, type]:
    """Subclasses by name, to be entry points in the module of `base`."""
    return {kind.class_name: _class(base, env_id, keyword_defaults(env_id)) for env_id, kind in KINDS.items()}
