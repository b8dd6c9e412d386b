"""One self-contained HTML page of tables and pictures, with a CSV file for each table."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from .._runs.csv_files import write_csv
from ..core.files import replacing

Rows = Sequence[Mapping[str, object]]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222;
  max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
h1, h2, p { overflow-wrap: anywhere }
img { max-width: 100% }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0 }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left }
td.number { text-align: right; font-variant-numeric: tabular-nums }
tr.differs { background: #fde7d9 }
"""


class Report:
    """An HTML page, built from top to bottom.

    All text is escaped. A row whose `agrees` is "no" stands out.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._tables: dict[str, Rows] = {}

    def section(self, title: str, text: str) -> None:
        self._parts.append(f"<h2>{escape(title)}</h2>\n<p>{escape(text)}</p>")

    def picture(self, figure: Figure, description: str) -> None:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')

    def data(self, name: str, rows: Rows) -> None:
        """Rows that go to a file only."""
        self._tables[name] = rows
        self._parts.append(f'<p><a href="{escape(name)}.csv">{escape(name)}.csv</a></p>')

    def table(self, name: str, rows: Rows) -> None:
        """Show rows as a table, and link to them as NAME.csv."""
        head = "".join(f"<th>{escape(key.replace('_', ' '))}</th>" for key in rows[0])
        body = "\n".join(
            ('<tr class="differs">' if row.get("agrees") == "no" else "<tr>")
            + "".join(map(_cell, row.values()))
            + "</tr>"
            for row in rows
        )
        self._parts.append(f'<div class="table"><table><tr>{head}</tr>\n{body}</table></div>')
        self.data(name, rows)

    def write(self, path: Path) -> None:
        """Write the page, and each table's CSV file beside it."""
        for name, rows in self._tables.items():
            write_csv(path.parent / f"{name}.csv", rows)
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style>"
        )
        page = f'<!doctype html>\n<html lang="en">{head}\n' + "\n".join(self._parts) + "\n</html>\n"
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f'<td class="number">{value:.5g}</td>'
    return f"<td>{escape('' if value is None else str(value))}</td>"
