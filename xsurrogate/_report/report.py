"""A description as a sentence to quote, and as a report in text and in HTML."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby, zip_longest
from typing import Any, Self

from xsurrogate._report import wording
from xsurrogate._report.description import Description, TextTable

MOST_WORDS = 70
#: No colours are set, so that a report suits light and dark themes alike.
_STYLE = (
    "<style>"
    ".xs-report{max-width:60em;line-height:1.4}"
    ".xs-report p{margin:.5em 0;text-align:left}"
    ".xs-report div{overflow-x:auto}"
    ".xs-report table{border-collapse:collapse;margin:.5em 0!important;table-layout:auto}"
    ".xs-report tr{background:none!important}"
    ".xs-report td,.xs-report th{padding:.2em .6em;text-align:right;vertical-align:top}"
    ".xs-report div td{white-space:nowrap}"
    ".xs-report .xs-text,.xs-report .xs-facts *{text-align:left!important}"
    ".xs-report .xs-facts th{white-space:nowrap;font-weight:normal;opacity:.7}"
    ".xs-report .xs-caution{border-left:3px solid #e69f00;padding-left:.7em}"
    ".xs-report .xs-quote{border-left:3px solid #8888;padding-left:.7em}"
    "</style>"
)


class Report(str):
    """Text that a notebook shows as HTML, and a console without quotes."""

    html: str

    def __new__(cls, text: str, html: str = "") -> Self:
        """Return the text, which carries its HTML."""
        report = super().__new__(cls, text)
        report.html = html
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def sentence_of(about: Description) -> str:
    """Return the fullest sentence that fits. It gives up detail before it gives up a caveat."""
    caveats, findings = [caveat.short for caveat in about.caveats()], [*about.findings()]
    scope = [about.tail and f"one-sided for {about.tail}"]
    scope.append(about.selection and f"for {wording.brief(about.selection, 8)}")
    method = ", ".join(filter(None, [about.method, *scope]))
    for count in range(len(caveats), -1 if not caveats else 0, -1):
        caution = f"; caution: {', and '.join(caveats[:count])}" * bool(count)
        for finding in findings:
            text = " ".join(f"{method[0].upper()}{method[1:]}, {finding}{caution}.".split())
            if len(text.split()) <= MOST_WORDS:
                return text
    return text


def report_of(about: Description) -> Report:
    """Return the answer, the tables, what was done, any caveats, and last the sentence."""
    title, answer, tables = about.title, about.answer, [*about.tables()]
    facts = sorted(about.facts(), key=lambda fact: fact[0] == "Inputs")
    cautions, sentence = [f"Caution: {one.full}" for one in about.caveats()], sentence_of(about)
    headed = [(name, [text for _, text in own]) for name, own in groupby(facts, lambda f: f[0])]

    lines = [f"{title}: {answer}", *cautions]
    for table in tables:
        body = _lined_up([table.header, *table.rows] if table.header else table.rows)
        lines += ["", *filter(None, [table.caption, *body, table.footer])]
    rows = [[name * (not i), text] for name, texts in headed for i, text in enumerate(texts)]
    lines += ["", *_lined_up(rows), "", sentence]

    parts = [f"<p><b>{escape(title)}</b><br>{escape(answer)}</p>"]
    parts += [f'<p class="xs-caution">{escape(text)}</p>' for text in cautions]
    parts += [part for table in tables for part in _html_table(table)]
    cells = (
        f"<tr><th>{escape(name)}</th><td>{'<br>'.join(map(escape, texts))}</td></tr>"
        for name, texts in headed
    )
    parts.append(f'<table class="xs-facts">{"".join(cells)}</table>')
    parts.append(f'<p class="xs-quote">{escape(sentence)}</p>')
    # Without those classes, a name between two dollar signs would be typeset as mathematics.
    html = f'<div class="xs-report tex2jax_ignore mathjax_ignore">{_STYLE}{"".join(parts)}</div>'
    return Report("\n".join(lines), html)


def _lined_up(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    padded = zip_longest(*(row[:-1] for row in rows), fillvalue="")
    widths = [max(map(len, cells)) for cells in padded]
    return ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]


def _html_table(table: TextTable) -> Iterator[str]:
    width = max(map(len, [table.header, *table.rows]))
    is_named = not table.header or table.header[0] in ("", "class", "stratum")

    def row(cells: Sequence[str], tag: str) -> str:
        looks = [' class="xs-text"' * (is_named and not i) for i in range(len(cells))]
        if len(cells) < width:
            looks[-1] = f' class="xs-text" colspan="{width - len(cells) + 1}"'
        each = zip(looks, map(escape, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{look}>{cell}</{tag}>' for look, cell in each)}</tr>"

    if table.caption:
        yield f"<p>{escape(table.caption)}</p>"
    if table.rows:
        head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
        body = "".join(row(cells, "td") for cells in table.rows)
        yield f"<div><table>{head}<tbody>{body}</tbody></table></div>"
    if table.footer:
        yield f"<p><small>{escape(table.footer)}</small></p>"
