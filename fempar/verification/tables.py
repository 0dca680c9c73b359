"""Studies as text, HTML, CSV and LaTeX. In each, a user's label stays text."""

import csv
import html
import io
import os
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from fempar.verification.findings import Findings
from fempar.verification.latex import escaped

_FORMATS = {"h": ".4g", "error": ".3e", "relative": ".1e", "order": ".2f", "seconds": ".3f"}
_WORDS = ("label", "remark")


def as_text(studies: Sequence[Findings]) -> str:
    """Return aligned columns under a title, with the notes below."""
    table = _formatted(studies)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if name in _WORDS else cell.rjust(width)
            for name, cell, width in zip(table[0], row, widths, strict=True)
        ).rstrip()
        for row in table
    ]
    notes = [fill(note, 100, subsequent_indent="  ") for note in _notes(studies)]
    return "\n".join([_title(studies), *lines, *notes])


def as_html(studies: Sequence[Findings]) -> str:
    """Return the table that a notebook shows."""
    head, *body = _formatted(studies)

    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return (
        # These classes keep MathJax from reading a label with dollar signs as a formula.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<table><caption>{html.escape(_title(studies))}</caption><thead>{line('th', head)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in body)}</tbody></table>"
        f"{''.join(f'<p>{html.escape(note)}</p>' for note in _notes(studies))}</div>"
    )


def as_csv(studies: Sequence[Findings]) -> str:
    """Return one line for each run, with an empty cell for a missing number."""
    records = _records(studies)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    for record in records:
        if record["label"].startswith(("=", "+", "-", "@")):  # A spreadsheet would run it as a formula.
            record["label"] = "'" + record["label"]
        writer.writerow(record)
    return text.getvalue()


def as_latex(studies: Sequence[Findings]) -> str:
    """Return a tabular that needs no package. Its title and notes are comments, fit to go in a caption."""
    head, *body = _formatted(studies, always_label=True)

    def cell(name: str, text: str) -> str:
        if name in _WORDS or not text:
            return escaped(text)
        mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
        return f"${mantissa} \\times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"

    rows = [["$h$" if name == "h" else name for name in head], *(list(map(cell, head, row)) for row in body)]
    first, *others = (" & ".join(row) + r" \\" for row in rows)
    columns = "".join("l" if name in _WORDS else "r" for name in head)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", first, r"\hline", *others, r"\hline"]
    comments = [f"% {escaped(_one_line(text))}" for text in (_title(studies), *_notes(studies))]
    return "\n".join([*comments, *lines, r"\end{tabular}", ""])


def saved(text: str, path: str | os.PathLike[str] | None) -> str:
    """Write the text unless `path` is None, and return it."""
    if path is not None:
        target = Path(path).expanduser()
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")
    return text


def _records(studies: Sequence[Findings]) -> list[dict[str, Any]]:
    records = []
    for study in studies:
        for row, error, order in zip(study._rows, study.errors, [np.nan, *study.orders], strict=True):
            records.append(
                {
                    "label": _one_line(study.label),
                    "steps" if study._in_time else "unknowns": row.count,
                    "h": row.size,
                    "error": _number(error),
                    "relative": _number(row.error),
                    "order": _number(order),
                    "expected": study.expected,
                    "seconds": _number(row.seconds),
                    "remark": ", ".join(remark.words for remark in row.remarks),
                }
            )
    return records


def _formatted(studies: Sequence[Findings], always_label: bool = False) -> list[list[str]]:
    """Return the head and the rows as strings, without the columns that would say nothing."""
    records = _records(studies)
    shown = {"label": always_label or len(studies) > 1, "remark": any(row["remark"] for row in records)}
    head = [name for name in records[0] if shown.get(name, True)]
    return [head] + [
        ["" if row[name] is None else format(row[name], _FORMATS.get(name, "")) for name in head]
        for row in records
    ]


def _title(studies: Sequence[Findings]) -> str:
    caption = studies[0]._caption
    return caption if len(studies) > 1 else f"{_one_line(studies[0].label)}: {caption}"


def _notes(studies: Sequence[Findings]) -> list[str]:
    """List each note once, after the labels that it applies to if there are several studies."""
    labels: dict[str, list[str]] = {}
    for study in studies:
        for note in study.notes:
            labels.setdefault(note, []).append(_one_line(study.label))
    return [f"({', '.join(names)}) {note}" if len(studies) > 1 else note for note, names in labels.items()]


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _one_line(text: object) -> str:
    return " ".join(str(text).split())
