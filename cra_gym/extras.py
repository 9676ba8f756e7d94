"""Optional dependencies."""

from importlib.util import find_spec


def require_extra(module: str, extra: str) -> None:
    """Raise an ImportError that says what to install, unless `module` can be imported."""
    if find_spec(module) is None:
        raise ImportError(
            f"this needs {module}, which comes with the '{extra}' extra. Install cra-gym with it: "
            f'pip install ".[{extra}]" in a clone, or pip install "cra-gym[{extra}] @ <its URL or wheel>"'
        )
