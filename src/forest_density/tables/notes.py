"""How a table was read. It travels with the table, and a model keeps what it needs to read new ones alike."""

import json
from typing import Any, NamedTuple


class Reading(NamedTuple):
    """The defaults are those of a table that did not come through the reader."""

    layer: str | None = None  # of AnnData
    marks: list[str] = []  # noqa: RUF012  (the setting `missing`)
    codes: dict[str, list[float]] = {}  # noqa: RUF012  (such as -999, that were found to mark a column's gaps)
    count_layer: str | None = None  # another layer, if it has raw counts
    encoding: str = "utf-8"
    limits: dict[str, dict[str, float | None]] = {}  # noqa: RUF012  (of detection, by variable and row label)
    has_codes: bool = False  # whether those were looked for

    @classmethod
    def of(cls, table: Any) -> "Reading":
        return cls(*json.loads(table.attrs.get("reading", "[]")))

    def noted_in(self, table: Any) -> Any:
        """As text, since pandas copies `attrs` deeply in every operation, and Parquet needs JSON."""
        table.attrs["reading"] = json.dumps(self)
        return table
