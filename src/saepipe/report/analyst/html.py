"""Templates, and an executed notebook as one self-contained page."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import mistune
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from saepipe._version import __version__
from saepipe.results.summary import number_text

CONTEXT_FILE = "report.json"  # what the pipeline tells a report, beside the result
_ASSETS_MARK = 'id="saepipe-style"'
_STORE = re.compile(r'<script type="application/json" data-store="(\w+)">[^<]*</script>')


def _short(value: float, spec: str | None = None) -> str:
    """A number in four digits or by a format, and a dash for a missing one."""
    if not math.isfinite(value):
        return "–"
    return format(value, spec or (",.0f" if abs(value) >= 1000 else "#.4g"))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("saepipe.report.analyst"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number_text
    environment.filters["short"] = _short
    environment.globals["version"] = __version__
    return environment


def render(template: str, **values: Any) -> "Html":
    return Html(_templates().get_template(f"{template}.html").render(**values))


class Html(str):
    """A piece of a report, which shows as such in a notebook."""

    def _repr_html_(self) -> str:
        return f'<div class="saepipe">{self}</div>' if self else ""

    def __repr__(self) -> str:
        return "<saepipe report section>"


def _shown(cell: Mapping[str, Any]) -> Iterator[str]:
    if cell["cell_type"] == "markdown":
        yield str(mistune.html(cell["source"]))
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if "text/html" in data or "image/svg+xml" in data:
            yield data.get("text/html", data.get("image/svg+xml"))
        elif image := next((kind for kind in ("image/png", "image/jpeg") if kind in data), None):
            yield Markup('<img alt="" src="data:{};base64,{}">').format(image, data[image])
        elif "text/markdown" in data:
            yield str(mistune.create_markdown(escape=True, plugins=["table"])(data["text/markdown"]))
        elif "text/plain" in data or output.get("name") == "stdout":
            yield Markup("<pre>{}</pre>").format(data.get("text/plain", output.get("text")))


def page(title: str, body: str) -> str:
    """Each section brings the numbers that it needs, since a notebook may show it alone. A page needs one copy."""
    seen: set[str] = set()

    def first_only(store: re.Match[str]) -> str:
        is_first = store[1] not in seen
        seen.add(store[1])
        return store[0] * is_first

    once = Markup(_STORE.sub(first_only, body))
    return render("page", title=title, body=once, needs_assets=_ASSETS_MARK not in body)


def notebook_page(notebook: Mapping[str, Any], title: str) -> str:
    """Text and outputs, without the code."""
    return page(title, "\n".join(str(part) for cell in notebook["cells"] for part in _shown(cell)))
