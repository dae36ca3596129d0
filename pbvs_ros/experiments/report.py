"""Writing the reruns' tables and plots."""

import csv
import io
import re
from pathlib import Path

from pbvs_ros.config.files import replaceable_name, write_bytes
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.recording.reports import page

_COMMAND = "pbvs reproduce"


def write_outcomes(folder: Path, outcomes: dict[str, Outcome], command: str) -> Path:
    """`report.html`, and each table and plot again as a file of its own. Returns the report."""
    claims = [held for outcome in outcomes.values() for held in outcome.claims.values()]
    counts = {"Papers": str(len(outcomes)), "Claims that held": f"{sum(claims)} of {len(claims)}"}
    note = f"Every figure of ours is simulated. Made by: {command}"
    parts = [page.paragraph(note), page.facts(counts)]
    for name, outcome in outcomes.items():
        verdicts = [[claim, "yes" if held else "NO"] for claim, held in outcome.claims.items()]
        parts += [page.heading(outcome.title), *map(page.paragraph, outcome.notes)]
        for table in (Table("Claims", ["claim", "held"], verdicts), *outcome.tables):
            parts.append(page.table(table.title, table.columns, table.rows))
            _write_table(folder / f"{name}-{_slug(table.title)}.csv", table)
        parts.append(page.panels(outcome.figures))
        for title, figure in outcome.figures.items():
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=130, metadata={"Software": _COMMAND})
            path = replaceable_name(folder / f"{name}-{_slug(title)}.png", _COMMAND.encode())
            write_bytes(path, picture.getvalue())
    return page.write_parts(folder / "report.html", _COMMAND, parts)


def _write_table(path: Path, table: Table) -> None:
    """An earlier run's table is known by its first line."""
    csv.writer(text := io.StringIO()).writerows([table.columns, *table.rows])
    data = text.getvalue().encode()
    write_bytes(replaceable_name(path, data.splitlines(keepends=True)[0]), data)


def _slug(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.lower())[:7])
