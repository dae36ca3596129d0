"""What one rerun experiment gives."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of ready text. Published figures stand beside ours, each row saying which it is."""

    title: str
    columns: list[str]
    rows: list[list[str]]


@dataclass
class Outcome:
    """`notes` say how it was simulated, and where and why it differs from the paper.

    `claims` are the things that the rerun is meant to show, each with whether it did.
    """

    title: str
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    claims: dict[str, bool] = field(default_factory=dict)

    def add_table(self, title: str, columns: list[str], rows: list[list[str]]) -> None:
        self.tables.append(Table(title, columns, rows))

    def claim(self, text: str, has_held: bool | np.bool_) -> None:
        self.claims[text] = bool(has_held)
