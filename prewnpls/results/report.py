"""report.html: one page that needs no network, and the figures as files."""

import base64
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from prewnpls.base.locks import locked
from prewnpls.base.monitor import Monitor
from prewnpls.results import figures, verdict, wording
from prewnpls.results.folder import RUN
from prewnpls.results.ownership import Ownership
from prewnpls.results.saved_run import SavedRun
from prewnpls.results.statistics import FEWEST_SESSIONS
from prewnpls.results.view import View, views

_MOST_ILLUSTRATED_REPLAYS = 4


def write_report(run: SavedRun, monitor: Monitor, where: Mapping[str, object] | None = None) -> None:
    """Every replay gets its answer and table; the first few of those that match `where` get figures too."""
    with locked(run.folder, monitor), tempfile.TemporaryDirectory(prefix=".report-", dir=run.folder) as staging:
        _draw(run, Path(staging), where, monitor)
        Ownership(run.folder, RUN.marker).adopt(Path(staging), monitor)


def _draw(run: SavedRun, folder: Path, where: Mapping[str, object] | None, monitor: Monitor) -> None:
    illustrated = run.matching(where or {})[:_MOST_ILLUSTRATED_REPLAYS]
    all_views = list(views(run))
    advance = monitor.task("Drawing", sum(view.replay in illustrated for view in all_views))
    sections = []
    for number, view in enumerate(all_views):
        drawn = []
        if view.replay in illustrated:
            drawn = figures.draw_all(view, folder / "figures", number)
            advance(1)
        sections.append(_section(view, drawn))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("prewnpls.results", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"number": wording.number, "condition": wording.condition_text, "setting": _setting}
    page = environment.get_template("report.html.jinja").render(
        sections=sections, settings=run.settings, provenance=run.provenance, fewest_sessions=FEWEST_SESSIONS
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _section(view: View, drawn: list[figures.Drawn]) -> dict[str, Any]:
    return {
        "title": view.title,
        "answer": verdict.answer(view),
        "context": verdict.context(view),
        "figures": [(figure.caption, base64.b64encode(figure.png).decode()) for figure in drawn],
        "rows": [(name, row.to_dict()) for name, row in wording.condensed(view.summary)],
        "n_sessions": int(view.summary["n_sessions"].iloc[0]),
    }


def _setting(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
