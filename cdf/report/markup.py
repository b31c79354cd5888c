"""HTML in which text stays text: every string is escaped, unless it was made here."""

import base64
import html
import unicodedata
from collections.abc import Iterable, Sequence

MARK = '<meta name="generator" content="cdf report">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # it runs nothing, and fetches nothing
_UNSEEN = ("Cc", "Cs", "Zl", "Zp")
_TURNING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"  # which would reverse the figures beside a name
_STYLE = """
html { background: #fff; color: #1a1a1a; font: 15px/1.45 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.8rem; margin: 0 0 .3rem; }
h2 { font-size: 1.25rem; margin: 1.8rem 0 .5rem; border-bottom: 1px solid #bbb; }
h3 { font-size: 1rem; margin: 1.1rem 0 .3rem; }
h2, h3 { break-after: avoid; }
p, ul { margin: .45rem 0; }
a { color: #005a8f; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; margin: .5rem 0; font-size: .88rem; }
th, td { padding: .18rem .4rem; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd; }
th { border-bottom-color: #666; vertical-align: bottom; }
tr, figure { break-inside: avoid; }
bdi, code { overflow-wrap: anywhere; }
.figure { text-align: right; font-variant-numeric: tabular-nums; }
td.figure, .whole { white-space: nowrap; }
.key { display: inline-block; width: .7em; height: .7em; margin-right: .35em; print-color-adjust: exact;
       -webkit-print-color-adjust: exact; }
.warning { border-left: 4px solid #d55e00; padding-left: .7rem; }
figure { margin: .7rem 0; }
img { width: 100%; }
figcaption, .note { font-size: .85rem; color: #444; }
@page { margin: 14mm 13mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
@media print {
  html { font-size: 9.5pt; }
  body { max-width: none; margin: 0; padding: 0; }
  .wide { overflow: visible; }
  a { color: inherit; text-decoration: none; }
}
"""


class Html(str):
    """Markup that is safe as it stands."""


def joined(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(_visible(part)) for part in parts))


def tag(name: str, /, *parts: str, **attributes: str) -> Html:
    """An attribute may end in _, as class_ must."""
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(_visible(value))}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>{joined(*parts)}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], name: str) -> Html:
    """A heading that begins with > is over figures. A column with nothing in it is left out."""
    rows = list(rows)
    kept = [number for number in range(len(headings)) if any(row[number] for row in rows)]

    def line(kind: str, cells: Sequence[str]) -> Html:
        about = [{"class_": "figure"} if headings[n].startswith(">") else {} for n in kept]
        return joined(tag("tr", *(tag(kind, cells[n], **each) for n, each in zip(kept, about, strict=True))), "\n")

    head = tag("thead", line("th", [heading.lstrip(">") for heading in headings]))
    return tag("div", tag("table", head, tag("tbody", *(line("td", row) for row in rows)), class_=name), class_="wide")


def figure(svg: bytes, title: str, caption: str) -> Html:
    image = Html(f'<img alt="{html.escape(title)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">')
    return tag("figure", image, tag("figcaption", tag("b", title, ". "), caption))


def document(title: str, parts: Iterable[Html]) -> str:
    head = f'<meta charset="utf-8">{MARK}<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head += f'<meta name="viewport" content="width=device-width, initial-scale=1">{tag("title", title)}'
    body = "\n".join(parts)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>\n{body}\n</body></html>\n'
    )


def _visible(text: str) -> str:
    if text.isprintable():
        return text
    return "".join("\ufffd" if c != "\n" and (c in _TURNING or unicodedata.category(c) in _UNSEEN) else c for c in text)
