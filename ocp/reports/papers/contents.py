"""The document of reproduced studies: for each, its claims, its assumed values and its parts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from ocp.model.model import Model
from ocp.model.reading.study import Part
from ocp.reports.comparison.contents import drawn_policies
from ocp.reports.digits import listed
from ocp.reports.document import Attachment, Block, Cell, Chart, Column, Document, Section, Table, Text, describe
from ocp.reports.exports import document_of
from ocp.reports.formats.markdown import escape, table_text
from ocp.reports.model import assumed_sentence, model_sections, title_of
from ocp.reports.output.folder import safe_name
from ocp.reports.solution.contents import curve_of
from ocp.reports.solution.panels import Curve
from ocp.reports.style import PANELS, label, legend, meaning, panels, policy_style, time_label
from ocp.studies.comparison.result import Comparison
from ocp.studies.papers.claims import FAILS, HOLDS, PARTLY, Judgement
from ocp.studies.papers.reproduce import Reproduced, Reproduction, study_of
from ocp.studies.papers.variants import Variants

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of a claim with more conditions, such as a whole printed table, the summary lists only those that do not hold.
_LISTED = 6
_IN_KIND = "Where the source's results depend on assumed values, they can be matched in kind only."


@describe.register
def _(result: Reproduction, every: float | None = None) -> Document:
    problems = [Text(failure, warning=True) for failure in result.failures]
    claims = [claim for study in result.studies.values() for claim in study.claims]
    answer = [Text(_tally(claims)), *problems]
    if len(result.studies) == 1:
        [study] = result.studies.values()
        title = f"{title_of(study.model)}: the study reproduced"
        return Document(title, answer, _sections(study, appendix=False), "reproduce", study.model)
    rows = [
        [name, title_of(study.model), len(study.claims), _counts(study.claims), len(_assumed_table(study)[:1]) > 0]
        for name, study in result.studies.items()
    ]
    columns = [Column(key) for key in ("model", "title", "claims", "verdicts")] + [
        Column("assumed", "has assumed values")
    ]
    index = Table("studies", "The studies", columns, rows)
    links = [
        f"- [{escape(title_of(study.model))}]({safe_name(name)}/README.md)" for name, study in result.studies.items()
    ]
    about = "`ocp reproduce --out DIR` writes this folder. [report.html](report.html) has everything on one page."
    page = "\n\n".join(["# The studies, reproduced", about, "\n".join(links), table_text(index)]) + "\n"
    sections = [Section("The studies", [index, Attachment("README.md", page, "This index as Markdown")])]
    sections += [
        Section(title_of(study.model), _sections(study, appendix=True), folder=name)
        for name, study in result.studies.items()
    ]
    options = {"models": {name: study.model.to_dict() for name, study in result.studies.items()}}
    return Document("The studies, reproduced", answer, sections, "reproduce", options=options)


@describe.register
def _(result: Variants, every: float | None = None) -> Document:
    runs = list(zip(result.labels, result.solutions, strict=True))
    rows = [
        [
            name,
            s.verdict,
            s.cost,
            *s.outcomes.values(),
            *(s.course.states[list(result.model.states).index(x), -1] for x in result.states),
        ]
        for name, s in runs
        if s.course
    ]
    keys = ["run", "verdict", "cost", *result.model.outcomes, *(f"final {name}" for name in result.states)]
    curves = [Curve(name, s.course, policy_style(name, result.labels), ()) for name, s in runs if s.course]
    blocks: list[Block] = [_states_chart(result.model, result.states, curves)] if curves else []
    blocks.append(Table("runs", "Totals and final states", [Column(key, digits=6) for key in keys], rows))
    answer = [Text(f"{name} failed. {' '.join(s.notes)}", warning=True) for name, s in runs if not s.course]
    return Document(title_of(result.model), answer, [Section("Over time", blocks)], "simulate", result.model)


def _counts(claims: Sequence[Judgement]) -> str:
    return ", ".join(f"{verdict}: {count}" for verdict, count in Counter(c.verdict for c in claims).most_common())


def _tally(claims: Sequence[Judgement]) -> str:
    if not claims:
        return "The study states no claims."
    return f"{len(claims)} {'claims were' if claims[1:] else 'claim was'} tested ({_counts(claims)})."


def _assumed_table(study: Reproduced) -> list[Block]:
    return [
        block
        for section in model_sections(study.model)
        if section.title == "Assumed values"
        for block in section.blocks
    ]


def _sections(study: Reproduced, appendix: bool) -> list[Section]:
    """A lone study's document has the model, and so its assumed values and equations, already."""
    model = study.model
    assumed = assumed_sentence(Document("", [], [], "", model))
    opening = [Text(f"Source: {model.source}")] if model.source else []
    caveat = [Text(f"{assumed} {_IN_KIND}" if appendix else _IN_KIND, warning=True)] if assumed else []
    parts = [_part(part, study.parts[name]) for name, part in study_of(model).parts.items()]
    claims = list(_claim_tables(study))
    page = [f"# {escape(title_of(model))}", *(escape(text.text) for text in opening), escape(model.description)]
    page += ["## Assumed values", escape(_IN_KIND), *_markdown(_assumed_table(study), "")] if assumed else []
    page += ["## Claims", *_markdown(claims[:1], "")] if claims else []
    for section in parts:
        page += [f"## {escape(section.title)}", *_markdown(section.blocks, f"{safe_name(section.folder)}/")]
    readme = Attachment("README.md", "\n\n".join(filter(None, page)) + "\n", "This study as Markdown")
    rest = [
        replace(section, terminal=False, folded=section.title != "Assumed values") for section in model_sections(model)
    ]
    return [
        Section(f"Claims about {model.name}" if appendix else "Claims", [*caveat, *opening, *claims, readme]),
        *parts,
        *(rest if appendix else []),
    ]


def _claim_tables(study: Reproduced) -> Iterator[Table]:
    if not study.claims:
        return
    rows = [row for claim in study.claims for row in _claim_rows(claim, list(study.parts))]
    sides = [Column("left", "computed", digits=5), Column("right", "against", digits=5)]
    columns = [Column("claim"), Column("verdict"), Column("condition"), *sides, Column("met")]
    note = "Each verdict is computed. A difference within the solver's accuracy is too close to call."
    yield Table("claims", "Claims", columns, rows, note)
    details = [[c.name, f.condition, f.left, f.right, f.verdict, f.detail] for c in study.claims for f in c.findings]
    columns = [Column("claim"), Column("condition"), *sides, Column("verdict"), Column("detail")]
    yield Table("conditions", "Every condition", columns, details, shown=False)


def _claim_rows(claim: Judgement, parts: Sequence[str]) -> list[list[Cell]]:
    findings, rows = claim.findings, list[list[Cell]]()
    if len(findings) > _LISTED:
        findings = tuple(finding for finding in findings if finding.verdict != HOLDS)
        rows.append([f"{len(claim.findings) - len(findings)} of {len(claim.findings)} conditions", None, None, "yes"])
    # Where a claim draws on one part only, that part's name says nothing.
    prefixes = [re.compile(rf"(?<![\w.]){re.escape(part)}\.") for part in parts]
    used = [prefix for prefix in prefixes if any(prefix.search(finding.condition) for finding in findings)]
    for finding in findings[: 2 * _LISTED]:
        text = used[0].sub("", finding.condition) if len(used) == 1 else finding.condition
        met = {HOLDS: "yes", FAILS: "no", PARTLY: "in part"}.get(finding.verdict, finding.verdict)
        rows.append([text + (f" ({finding.detail})" if finding.detail else ""), finding.left, finding.right, met])
    head: list[Cell] = [f"{claim.says} {claim.reading}".strip(), claim.verdict]
    return [[*(head if index == 0 else ["", ""]), *row] for index, row in enumerate(rows)]


def _part(part: Part, result: object) -> Section:
    document = document_of(result)
    changed = [f"{name} = {value}" for name, value in part.settings.items()]
    texts = [Text(f"With {listed(changed, 24)}.")] if changed else []
    texts += [Text(entry) if isinstance(entry, str) else entry for entry in document.answer]
    charts = {}
    if isinstance(result, Comparison) and (states := part.options.get("states")):
        drawn = drawn_policies(result)
        curves = [curve_of(result.solutions[name], ["none", *drawn]) for name in drawn]
        charts["states"] = _states_chart(result.model, states, curves)
    blocks = [*texts, *_kept(document.sections, part.omit, charts, assumed_sentence(document, 3))]
    return Section(part.title, blocks, terminal=False, folder=part.name, folded=True)


def _kept(blocks: Sequence[Block], omit: Sequence[str], charts: Mapping[str, Chart], stamp: str) -> Iterator[Block]:
    """The blocks that are not omitted, with `charts` in place of those of the same names."""
    for block in blocks:
        if isinstance(block, Section):
            if inner := list(_kept(block.blocks, omit, charts, stamp)):
                yield replace(block, blocks=inner)
        elif isinstance(block, Table | Chart):
            file = block.name + (".csv" if isinstance(block, Table) else ".png")
            if not any(fnmatchcase(name, pattern) for name in (block.name, file) for pattern in omit):
                yield replace(charts.get(block.name, block), stamp=stamp) if isinstance(block, Chart) else block
        else:
            yield block


def _markdown(blocks: Sequence[Block], folder: str, nested: bool = False) -> Iterator[str]:
    """The opening sentences, tables and figures. The rest is in report.html."""
    for block in blocks:
        if isinstance(block, Section) and not block.folded and block.title != "Evidence":
            yield from _markdown(block.blocks, folder, nested=True)
        elif isinstance(block, Text) and not nested:
            yield escape(block.whole)
        elif isinstance(block, Table) and block.shown and len(block.rows):
            yield from [f"**{escape(block.title)}**"] if nested else []
            yield from (table_text(block), escape(block.note))
        elif isinstance(block, Chart):
            yield f"![{escape(block.caption)}]({folder}{safe_name(block.name)}.png)"


def _states_chart(model: Model, states: Sequence[str], curves: Sequence[Curve]) -> Chart:
    def draw(figure: Figure) -> None:
        for axes, name in zip(panels(figure, len(states[:PANELS])), states, strict=False):
            row = list(model.states).index(name)
            lines = [axes.plot(c.course.times, c.course.states[row], **c.style)[0] for c in curves]
            axes.set(title=label(meaning(model, name)), xlabel=time_label(model))
        legend(figure, lines, [curve.label for curve in curves])

    return Chart("states", "The states over time.", draw)
