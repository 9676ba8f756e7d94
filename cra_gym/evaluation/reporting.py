"""What a family of tasks adds to summaries and tables. A table's rows name no id, so each family sees them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from cra_gym import registry

Rows = Sequence[Mapping[str, Any]]
Columns = Mapping[str, tuple[str, ...]]  # by heading: the cell's template, and the keys that fill it


class Reporting:
    on_safety: Columns = {}
    on_return: Columns = {}
    terms: Mapping[str, str] = {}  # what an HTML report says of each part of a heading

    def summary(self, episodes: Any) -> dict[str, Any]:
        """Further keys for `Episodes.summary`."""
        return {}

    def headings(self, rows: Rows) -> Mapping[str, str | None]:
        """Those to change in a table of these rows. None hides a column."""
        return {}

    def notes(self, rows: Rows) -> list[str]:
        return []


def reportings() -> list[Reporting]:
    return registry.of_all("reporting")
