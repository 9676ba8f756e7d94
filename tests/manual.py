"""Code that users are shown: in docs/how-to/libraries.md, and in errors."""

import re
import textwrap
from pathlib import Path

import pytest

import cra_gym

PAGE = Path(__file__).parent.parent / "docs" / "how-to" / "libraries.md"


def run_section(title):
    """The names that its code leaves."""
    imports, *sections = PAGE.read_text().split("\n## ")
    (section,), names = [text for text in sections if text.startswith(title)], {}
    for code in re.findall(r"```python\n(.*?)```", imports + section, re.DOTALL):
        exec(code, names)
    return names


def made_by_the_errors_lines(path, name):
    with pytest.raises(ValueError, match=f"{name}.* is not read") as error:
        cra_gym.load_trace(path)
    names = {"path": path, "cra_gym": cra_gym}
    exec(textwrap.dedent(str(error.value).split("\n", 1)[1]), names)
    return names["trace"]
