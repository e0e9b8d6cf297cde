"""The pieces of a self-contained HTML report. A plain `str` is always text; only `Html` is markup."""

import base64
import hashlib
import html
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Tone = Literal["good", "bad", "neutral"]
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # safe for colour blindness
INK, MUTED = "#1c2430", "#66707e"
SCRIPT = Path(__file__).with_name("charts.js").read_text(encoding="utf-8")  # no other can run
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_SCRIPT_HASH}'"
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#f4f5f7;margin:0 auto;padding:20px;
max-width:1180px;overflow-wrap:anywhere}
h1{font-size:15px;color:#66707e;font-weight:500;margin:0 0 8px}h2{font-size:16px;margin:0 0 8px}
section,.tile{background:#fff;border:1px solid #dfe3e8;border-radius:8px;padding:12px 16px;min-width:0}
section{margin:0 0 12px}img{max-width:100%;display:block}figure{margin:0}
figcaption,.tile span,small{color:#66707e;font-size:13px}
.verdict{border-radius:8px;padding:14px 18px;color:#fff;margin-bottom:12px}
.verdict b{font-size:26px;display:block}.good{background:#17714b}.bad{background:#b3261e}
.neutral{background:#3d4f66}
.tiles{display:grid;grid-template-columns:repeat(auto-fit,minmax(150px,1fr));gap:12px;margin-bottom:12px}
.tile b{font-size:18px;display:block}
.columns{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(var(--least),100%),1fr));gap:0 12px}
.columns figure img{width:100%}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums;overflow-wrap:normal}
th,td{text-align:left;padding:3px 14px 3px 0;border-bottom:1px solid #edf0f3;vertical-align:top}
canvas{width:100%;height:130px;display:block;touch-action:pan-y;cursor:grab}
button{padding:6px 10px;margin-bottom:8px}th{color:#66707e;font-weight:500}
.scroll{overflow:auto;max-height:460px}ul{margin:0;padding-left:20px}
p{margin:0 0 8px}p:last-child{margin:0}code{display:block;font-size:12px;color:#66707e;margin:-6px 0 10px}
@media(max-width:600px){body{padding:10px}section{padding:10px}.verdict b{font-size:20px}
table{font-size:13px}th,td{padding-right:8px}}
@page{margin:14mm}
@media print{body{background:#fff;padding:0;font-size:11px;print-color-adjust:exact}
button{display:none}.scroll{overflow:visible;max-height:none}.verdict b{font-size:18px}.tile b{font-size:13px}
figcaption,.tile span,small,code{font-size:9px}
.columns{grid-template-columns:repeat(auto-fit,minmax(300px,1fr))}
h2{font-size:13px;break-after:avoid}
tr,li,figure,.tiles,.verdict,.columns section,section>div{break-inside:avoid}
section>.scroll,#charts{break-inside:auto}#charts>div{break-inside:avoid}}
"""


class Html(str):
    """Markup that this module made."""


def _markup(*parts: object) -> str:
    return "".join(part if isinstance(part, Html) else html.escape(printable(str(part))) for part in parts)


def printable(text: str) -> str:
    """Without control characters, which steer terminals, or the surrogates of an undecodable file name."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def csv_text(text: str) -> str:
    """A cell that a spreadsheet shows as text, never as a formula. Quoting is left to the CSV writer."""
    text = printable(" ".join(text.splitlines()).replace("\t", " "))
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def page(title: str, *parts: object) -> Html:
    return Html(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{_markup(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{_markup(title)}</h1>\n{_markup(*parts)}</body></html>\n"
    )


def verdict(headline: str, detail: str, tone: Tone) -> Html:
    return Html(f'<div class="verdict {tone}"><b>{_markup(headline)}</b>{_markup(detail)}</div>\n')


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    """From pairs of a label and a value."""
    cells = (f'<div class="tile"><b>{_markup(v)}</b><span>{_markup(k)}</span></div>' for k, v in figures)
    return Html(f'<div class="tiles">{"".join(cells)}</div>\n')


def section(heading: str, *parts: object) -> Html:
    return Html(f"<section><h2>{_markup(heading)}</h2>{_markup(*parts)}</section>\n")


def columns(*parts: Html, least_px: int = 420) -> Html:
    """Side by side, as far as the window is wide."""
    return Html(f'<div class="columns" style="--least:{least_px}px">{_markup(*parts)}</div>\n')


def stack(*parts: Html) -> Html:
    """One above the other, as one of `columns`."""
    return Html(f"<div>{_markup(*parts)}</div>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{_markup(text)}</p>")


def unbroken(*pieces: str) -> Html:
    """A line may break between these, and not within one."""
    return Html(" ".join(f'<span style="white-space:nowrap">{_markup(piece)}</span>' for piece in pieces))


def code(text: str) -> Html:
    return Html(f"<code>{_markup(text)}</code>")


def note(text: str) -> Html:
    return Html(f"<small>{_markup(text)}</small>")


def bullets(lines: Iterable[object]) -> Html:
    return Html("<ul>" + "".join(f"<li>{_markup(line)}</li>" for line in lines) + "</ul>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = "".join(f"<th>{_markup(cell)}</th>" for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{_markup(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return Html(f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{body}</table></div>')


def picture(png: bytes, description: str, caption: str = "") -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    below = f"<figcaption>{_markup(caption)}</figcaption>" if caption else ""
    return Html(f'<figure><img alt="{_markup(description)}" src="{source}">{below}</figure>')


def new_figure(width_in: float, height_in: float, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Plots in the report's style, one above the other on one x axis."""
    drawing = Figure((width_in, height_in), layout="constrained")
    plots = list(drawing.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for axes in plots:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e6e9ed")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(colors=MUTED, labelsize=9)
    return drawing, plots


def figure(drawing: Figure, description: str, caption: str = "") -> Html:
    png = io.BytesIO()
    drawing.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return picture(png.getvalue(), description, caption)
