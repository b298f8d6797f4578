"""Tables as text, and self-contained HTML pages. Whatever a user has named stays text."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape

from tsod_lqr_ros.text import printable

Table = list[list[str]]  # the first row is the header

_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:70em;margin:2em auto;padding:0 1em;color:#222}
table{border-collapse:collapse;display:block;overflow-x:auto}img{max-width:100%}h1,li{overflow-wrap:anywhere}
td,th{padding:.2em .8em;text-align:left;border-bottom:1px solid #ddd;white-space:nowrap;
font-variant-numeric:tabular-nums}
.verdict{padding:.7em 1em;border-left:5px solid #b22;background:#fbeeee;overflow-wrap:anywhere;font-size:1.15em}
.good{border-color:#282;background:#eef8ee}"""


def format_table(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _text(value: str) -> str:
    return escape(printable(value))


def page(
    title: str,
    verdict: str,
    good: bool,
    notes: Sequence[str],
    images: Mapping[str, bytes],
    tables: Mapping[str, Table],
    ending: Mapping[str, str] | None = None,
) -> str:
    body = [f"<h1>{_text(title)}</h1>", f'<p class="verdict{" good" * good}">{_text(verdict)}</p>']
    body.append("<ul>" + "".join(f"<li>{_text(note)}</li>" for note in notes) + "</ul>")
    for name, image in images.items():
        body.append(f'<h2>{name}</h2><img alt="{name}" src="data:image/png;base64,{b64encode(image).decode()}">')
    for name, table in tables.items():
        tags = ["th"] + ["td"] * (len(table) - 1)
        rows = ["".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) for row, tag in zip(table, tags, strict=True)]
        body.append(f"<h2>{_text(name)}</h2><table><tr>{'</tr><tr>'.join(rows)}</tr></table>")
    body += [f"<h2>{_text(name)}</h2><pre>{_text(text)}</pre>" for name, text in (ending or {}).items()]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{_text(title)}</title><style>{_STYLE}</style>\n" + "\n".join(body) + "</html>\n"
    )
