"""The page, and the tables and figures that it links to."""

import io
import re
from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure
from PIL import Image

from hbmo_tracking.records import value_text
from hbmo_tracking.report import figures, tables
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis, cautions
from hbmo_tracking.report.comparisons import MOST_COMPARED
from hbmo_tracking.report.labels import short_key, typed_key
from hbmo_tracking.report.measures import SMALLEST_GAP
from hbmo_tracking.report.records import StoredStudy, legible
from hbmo_tracking.report.sweeps import Sweep
from hbmo_tracking.report.tables import ReportTable, precise, rough
from hbmo_tracking.report.verdict import verdict
from hbmo_tracking.study import SCORE

# Between them these keep the page under 20 MB, and its making short, whatever it is given.
_MOST_ILLUSTRATED = 50
_IMAGE_BYTES = 12_000_000
_MOST_ROWS = 300
_MOST_VARIABLES = 120
_MOST_SWEEPS = 40


Painter = Callable[[Path], bytes | None]
"""Draws the best answer of the job in a folder as a PNG, if it can."""


@dataclass
class _Gallery:
    paint: Painter | None
    files: dict[str, bytes] = field(default_factory=dict)
    embedded_bytes: int = 0

    @property
    def has_room(self) -> bool:
        return self.embedded_bytes < _IMAGE_BYTES

    def add(self, name: str, draw: Callable[[Figure], None]) -> dict[str, str]:
        svg, pdf = figures.rendered(draw)
        self.files |= {f"figures/{name}.svg": svg, f"figures/{name}.pdf": pdf}
        return {"name": name, "uri": self._embedded("svg+xml", svg)}

    def picture(self, path: Path | None) -> str | None:
        """None if there is none to be read or drawn. A palette makes it a third of the size."""
        if path is None:
            return None
        png = io.BytesIO()
        painted = self.paint(path.parent) if self.paint and not path.exists() else None
        try:
            with Image.open(io.BytesIO(painted) if painted else path) as image:
                image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(png, "png")
        except OSError:
            return None
        return self._embedded("png", png.getvalue())

    def _embedded(self, kind: str, data: bytes) -> str:
        uri = f"data:image/{kind};base64,{b64encode(data).decode()}"
        self.embedded_bytes += len(uri)
        return uri


@dataclass(frozen=True)
class Page:
    html: str
    tables: list[ReportTable]
    figures: dict[str, bytes]
    """By path within the report's folder."""


def compose_page(findings: Analysis, paint: Painter | None = None) -> Page:
    gallery, problems = _Gallery(paint), findings.problems
    labels = [row.algorithm for row in findings.standings]
    styles = figures.styles_for(labels + [g.label for own in problems for g in own.groups])
    across: dict[str, ReportTable] = {
        "standings": tables.standings(findings),
        "wilcoxon": tables.signed_ranks(findings),
    }
    diagram = None
    if friedman := findings.friedman:
        across["nemenyi"] = tables.nemenyi(friedman)
        draw = partial(figures.draw_critical_difference, friedman, styles)
        diagram = gallery.add("critical_difference", draw)
    studies = [_study(n, study, gallery) for n, study in enumerate(findings.results.studies, 1)]
    sweeps = [
        _sweep(number, sweep, findings.results.labels, gallery)
        for number, sweep in enumerate(findings.sweeps[:_MOST_SWEEPS], 1)
    ]
    sections = [_problem(n, own, styles, gallery) for n, own in enumerate(problems, 1)]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(precise=precise, rough=rough, value_text=value_text)
    template = files("hbmo_tracking.report").joinpath("page.html.jinja").read_text("utf-8")
    html = environment.from_string(template).render(
        findings=findings,
        run_count=sum(len(group.runs) for own in problems for group in own.groups),
        algorithm_count=len(styles),
        across=across,
        diagram=diagram,
        studies=studies,
        sections=sections,
        sweeps=sweeps,
        score=SCORE,
        most_variables=_MOST_VARIABLES,
        most_rows=_MOST_ROWS,
        most_compared=MOST_COMPARED,
        most_drawn=figures.MOST_DRAWN,
        smallest_gap=SMALLEST_GAP,
    )
    exported = [make(problems) for make in (tables.summary, tables.targets, tables.pairs)]
    exported += [
        *across.values(),
        *(t for part in (*studies, *sections) for t in part["tables"].values()),
    ]
    return Page(html, [table for table in exported if table.rows], gallery.files)


def _problem(
    number: int, own: ProblemAnalysis, styles: figures.Styles, gallery: _Gallery
) -> dict[str, Any]:
    # A file's name takes nothing from the user but plain letters and digits.
    name = f"{number}_{re.sub('[^A-Za-z0-9]+', '_', own.problem.label)[:60]}".strip("_")
    drawn, picture, best = {}, None, own.best
    if best and own.baseline and number <= _MOST_ILLUSTRATED and gallery.has_room:
        groups = own.groups[: figures.MOST_DRAWN]
        if len({styles[group.label]["color"] for group in groups}) < len(groups):
            styles = figures.styles_for([group.label for group in groups])
        kinds = {
            "convergence": figures.draw_convergence,
            "boxes": figures.draw_boxes,
            "targets": figures.draw_targets,
        }
        plain = partial(figures.draw_objective, groups, own.problem, styles)
        drawn = {"objective": gallery.add(f"{name}_objective", plain)} | {
            kind: gallery.add(f"{name}_{kind}", partial(draw, groups, own.baseline, styles))
            for kind, draw in kinds.items()
        }
        if own.fronts:
            draw_fronts = partial(figures.draw_fronts, groups, own.problem.tradeoffs, styles)
            drawn["fronts"] = gallery.add(f"{name}_fronts", draw_fronts)
        picture = gallery.picture(best[1].picture)
    made = [make([own]) for make in (tables.summary, tables.targets, tables.pairs)]
    made += [tables.variables(own, figures.MOST_DRAWN), tables.fronts(own)]
    return {
        "own": own,
        "verdict": verdict(own),
        "cautions": list(cautions(own)),
        "has_room": number <= _MOST_ILLUSTRATED,
        "tables": {table.name: replace(table, name=f"{name}_{table.name}") for table in made},
        "figures": drawn,
        "best": best,
        "picture": picture,
    }


def _sweep(
    number: int, sweep: Sweep, labels: Mapping[str, str], gallery: _Gallery
) -> dict[str, Any]:
    among = {key for point in sweep.points for key in point.settings}
    names = {name: labels.get(name, name) for name in sweep.series}
    names |= {key: labels.get(typed_key(key), short_key(key, among)) for key in sweep.keys}
    names = {key: legible(name) for key, name in names.items()}
    draw = figures.draw_sweep_lines if len(sweep.keys) == 1 else figures.draw_heat_map
    problem, *others = sweep.problems
    return {
        "figure": gallery.add(f"sweep_{number}", partial(draw, sweep, names)),
        "algorithms": [names[name] for name in sweep.series],
        "swept": [typed_key(key) for key in sweep.keys],
        "problem": None if others else problem.label,
        "problem_name": labels.get(problem.name, problem.name),
    }


def _study(number: int, study: StoredStudy, gallery: _Gallery) -> dict[str, Any]:
    name, tuning = f"study_{number}", study.tuning
    own_tables, drawn = {"trials": tables.trials(name, study)}, {}
    if tuning:
        own_tables["parameters"] = tables.parameters(name, tuning)
        own_tables["verdict"] = tables.verdict(name, tuning)
    if study.trials and gallery.has_room:
        drawn["history"] = gallery.add(f"{name}_history", partial(figures.draw_history, study))
        if tuning and tuning.importances:
            draw = partial(figures.draw_importances, tuning.importances)
            drawn["importances"] = gallery.add(f"{name}_importances", draw)
    return {"study": study, "tables": own_tables, "figures": drawn}
