"""The class of an id, whose signature and docstring show that id's keywords to `help`."""

import inspect
import re
from functools import cache

from cra_gym import registry
from cra_gym.aliases import released_class
from cra_gym.envs.catalog import keyword_defaults
from cra_gym.typing import EnvKeywords


def _arguments(documented: type) -> dict[str, str]:
    """The entries under "Args:" in a docstring, by name."""
    section = inspect.cleandoc(documented.__doc__ or "").partition("Args:\n")[2]
    return {
        entry[1]: entry[0] for entry in re.finditer(r"^    (\w+): .*(\n        .*)*", section, re.MULTILINE)
    }


def document(kind: type, base: type) -> None:
    """Describe a subclass of `base` by the id that it names, unless it describes itself."""
    if kind.__doc__ or {"env_id"} != vars(kind).keys() & {"env_id", "__init__"}:
        return
    if (entry := registry.find(vars(kind)["env_id"])) is None or entry.attacks:
        return

    def __init__(self: object, *arguments: object, **keywords: object) -> None:
        base.__init__(self, *arguments, **keywords)  # type: ignore[misc]

    own = list(inspect.signature(base.__init__).parameters.values())[:-1]  # type: ignore[misc]
    defaults = keyword_defaults(entry.id)
    named = [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=d) for n, d in defaults.items()]
    vars(__init__)["__signature__"] = inspect.Signature([*own, *named])
    described = _arguments(base) | _arguments(EnvKeywords)
    entries = "\n".join(described.get(parameter.name, "") for parameter in (*own[1:], *named))
    summary = inspect.getdoc(registry.loaded(entry.configure))
    kind.__init__, kind.__doc__ = __init__, f"{summary}\n\nAn epoch is one time step.\n\nArgs:\n{entries}"  # type: ignore[misc]


def class_named(name: str, base: type) -> type:
    """What the module of `base` has under this name: a class for an id whose entry names none."""
    if registry.find(name):
        return _class_of(name, base)
    return released_class(base.__module__, name)


@cache
def _class_of(env_id: str, base: type) -> type:
    # skrl knows an environment only by its direct bases.
    return type(env_id, (base, *base.__bases__), {"env_id": env_id, "__module__": base.__module__})
