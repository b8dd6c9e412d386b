"""The page at / and the reference at /docs. Both are static, hold no plant's data, and load nothing
from anywhere else. So they need no token: the page asks for one when it needs data.
"""

import json
from collections.abc import Awaitable, Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response

from ..core.optimisation.demand import PART_LOAD
from ..core.signals import SIGNALS

_FOLDER = Path(__file__).parent / "page"
_KINDS = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
}


def add_pages(app: FastAPI) -> None:
    @app.get("/docs", include_in_schema=False)
    async def reference() -> Response:
        return Response(_reference(app.openapi()), headers=_HEADERS, media_type="text/html")

    add_page(app, "index.html", "page.js")


def add_examples(app: FastAPI, examples: Mapping[str, object]) -> None:
    """To the OpenAPI document, which the application keeps, and so to the reference."""
    for path, example in examples.items():
        request = app.openapi()["paths"][path]["post"]["requestBody"]
        request["content"]["application/json"]["example"] = example


def add_page(app: FastAPI, page: str, script: str) -> None:
    """Serve this page at /, with its script and the files that all pages share."""
    signals = SIGNALS | PART_LOAD
    labels = {name: [signal.label, signal.unit.symbol] for name, signal in signals.items()}
    files = {"/_page/signals.js": (f"export default {json.dumps(labels)};", "text/javascript")}
    for name in (page, script, "common.js", "chart.js", "page.css"):
        text = (_FOLDER / name).read_text(encoding="utf-8")
        files["/" if name == page else f"/_page/{name}"] = text, _KINDS[Path(name).suffix]
    for path, (text, kind) in files.items():
        app.get(path, include_in_schema=False)(_serving(text, kind))


def _serving(text: str, kind: str) -> Callable[[Request], Awaitable[Response]]:
    async def serve(_: Request) -> Response:
        return Response(text, headers=_HEADERS, media_type=kind)

    return serve


def _table(title: str, body: dict[str, Any]) -> str:
    schema = body.get("content", {}).get("application/json", {}).get("schema", {})
    rows = []
    for name, entry in schema.get("properties", {}).items():
        allowed = ", ".join(filter(None, entry.get("enum", ())))
        if "maximum" in entry:
            allowed = f"{entry['minimum']:g} to {entry['maximum']:g}"
        cells = (name, entry.get("description", ""), allowed)
        rows.append("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>")
    head = "<tr><th>key</th><th>meaning</th><th>values</th></tr>"
    return f"<h3>{title}</h3><table>{head}{''.join(rows)}</table>" if rows else ""


def _reference(document: dict[str, Any]) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>coldloop: routes</title>'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        '<link rel="stylesheet" href="_page/page.css"><body class="reference"><h1>Routes</h1>'
        "<p>Bodies are flat JSON objects, and a number may come as a string. The same as "
        '<a href="openapi.json">an OpenAPI document</a>. <a href="./">Back to the page</a>.</p>'
    ]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            parts.append(
                f"<h2>{method.upper()} {escape(path)}</h2><p>{escape(operation['description'])}</p>"
            )
            if request := operation.get("requestBody"):
                if example := request["content"]["application/json"].get("example"):
                    parts.append(f"<pre>{escape(json.dumps(example))}</pre>")
                parts.append(_table("Request", request))
                parts += [
                    _table(t, operation["responses"][c])
                    for c, t in (("200", "Reply"), ("422", "Refusal"))
                ]
    return "\n".join(parts)
