"""Writing the reruns' tables and plots."""

import csv
import io
import re
from pathlib import Path

from pbvs_ros.config.files import replacing, write_bytes
from pbvs_ros.experiments.outcome import Outcome, Table
from pbvs_ros.recording.reports import page


def write_outcomes(folder: Path, outcomes: dict[str, Outcome], command: str) -> None:
    """`report.html`, and each table and plot again as a file of its own."""
    claims = [held for outcome in outcomes.values() for held in outcome.claims.values()]
    counts = {"Papers": str(len(outcomes)), "Claims that held": f"{sum(claims)} of {len(claims)}"}
    note = f"Every figure of ours is simulated. Made by: {command}"
    parts = [page.paragraph(note), page.facts(counts)]
    for name, outcome in outcomes.items():
        verdicts = [[claim, "yes" if held else "NO"] for claim, held in outcome.claims.items()]
        parts += [page.heading(outcome.title), *map(page.paragraph, outcome.notes)]
        for table in (Table("Claims", ["claim", "held"], verdicts), *outcome.tables):
            parts.append(page.table(table.title, table.columns, table.rows))
            with replacing(folder / f"{name}-{_slug(table.title)}.csv") as file:
                csv.writer(file).writerows([table.columns, *table.rows])
        parts.append(page.panels(outcome.figures))
        for title, figure in outcome.figures.items():
            figure.savefig(picture := io.BytesIO(), format="png", dpi=130)
            write_bytes(folder / f"{name}-{_slug(title)}.png", picture.getvalue())
    page.write_parts(folder / "report.html", "pbvs reproduce", parts)


def _slug(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.lower())[:7])
