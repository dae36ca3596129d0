"""A self-contained HTML report: headline figures, notes and embedded pictures."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from pbvs_ros.config.files import replaceable_name, write_text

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
.chapter { font-size: 1.35rem; margin: 2.5rem 0 .5rem } .wide { margin: 1rem 0; overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
td, th { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #e4e8ef }
td:first-child, th:first-child { text-align: left } th { color: #55607a; font-size: .85rem }
img { width: 100% } pre { overflow-x: auto; font-size: .8rem }
"""


def write_page(
    path: Path,
    title: str,
    notes: Sequence[str],
    headlines: dict[str, str],
    figures: dict[str, Figure],
    settings: str,
) -> Path:
    """The usual report: notes, headline figures, pictures and the settings."""
    parts = [*map(paragraph, notes), facts(headlines), panels(figures), settings_box(settings)]
    return write_parts(path, title, parts)


def write_parts(path: Path, title: str, parts: Sequence[str]) -> Path:
    """A report of the parts below, which escape all text: it holds names from users' files.

    `title` is the command, and after a colon any more. Returns where the report is, since it
    replaces only one of the same command.
    """
    mark = f"<title>{escape(title.partition(':')[0])}</title><style>"
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{mark}{_STYLE}</style><main><h1>{escape(title)}</h1>",
    ]
    path = replaceable_name(path, mark.encode())
    write_text(path, "\n".join([*head, *parts, "</main></html>"]))
    return path


def heading(text: str) -> str:
    return f'<h2 class="chapter">{escape(text)}</h2>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def facts(headlines: dict[str, str]) -> str:
    cards = (f"<div><b>{escape(v)}</b><span>{escape(k)}</span></div>" for k, v in headlines.items())
    return f'<div class="facts">{"".join(cards)}</div>'


def table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = line(columns, "th") + "".join(line(row, "td") for row in rows)
    return f'<section class="wide"><h2>{escape(title)}</h2><table>{body}</table></section>'


def panels(figures: dict[str, Figure]) -> str:
    return f'<div class="panels">{"".join(_panel(*item) for item in figures.items())}</div>'


def animation(name: str, gif: bytes) -> str:
    return f'<div style="max-width: 50rem">{_picture(name, "gif", gif)}</div>'


def settings_box(text: str) -> str:
    summary = "<summary>Settings that are not defaults</summary>"
    return f"<details>{summary}<pre>{escape(text)}</pre></details>"


def _panel(name: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return _picture(name, "png", picture.getvalue())


def _picture(name: str, kind: str, content: bytes) -> str:
    data = base64.b64encode(content).decode()
    image = f'<img alt="{escape(name)}" src="data:image/{kind};base64,{data}">'
    return f"<section><h2>{escape(name)}</h2>{image}</section>"
