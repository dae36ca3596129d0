"""A self-contained HTML report: headline figures, notes and embedded pictures."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from pbvs_ros.config.files import write_text

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #f3f5f8; margin: 0 }
main { max-width: 1150px; margin: auto; padding: 2rem 1rem }
h1 { margin: 0; font-size: 1.7rem } h2 { margin: 0 0 .3rem; font-size: 1.05rem }
p { color: #55607a; margin: .2rem 0 1rem; overflow-wrap: anywhere }
.facts, .panels { display: grid; gap: 1rem; margin: 1rem 0 }
.facts { grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)) }
.panels { grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr)) }
.facts div, section { background: white; border-radius: 10px; padding: 1rem;
  box-shadow: 0 1px 3px #0002 }
.facts b { display: block; font-size: 1.35rem } .facts span { color: #55607a; font-size: .85rem }
img { width: 100% } pre { overflow-x: auto; font-size: .8rem }
"""


def write_page(
    path: Path,
    title: str,
    notes: Sequence[str],
    facts: dict[str, str],
    panels: dict[str, Figure],
    settings: str,
) -> None:
    """Write the report. All text is escaped, since it holds names from the user's files."""
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style><main><h1>{escape(title)}</h1>",
        *(f"<p>{escape(note)}</p>" for note in notes),
        '<div class="facts">',
        *(f"<div><b>{escape(v)}</b><span>{escape(k)}</span></div>" for k, v in facts.items()),
        '</div><div class="panels">',
        *(_panel(name, figure) for name, figure in panels.items()),
        "</div><details><summary>Settings that are not defaults</summary>",
        f"<pre>{escape(settings)}</pre></details></main></html>",
    ]
    write_text(path, "\n".join(parts))


def _panel(name: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    data = base64.b64encode(picture.getvalue()).decode()
    image = f'<img alt="{escape(name)}" src="data:image/png;base64,{data}">'
    return f"<section><h2>{escape(name)}</h2>{image}</section>"
