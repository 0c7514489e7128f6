"""One comparison, with awkward text in every place that takes any, saved in every format."""

import csv
import html
import json
import pickle
import re
import shutil
import subprocess
from xml.etree import ElementTree

import openpyxl
import pytest

import ocp
from ocp.reports.document import Chart
from ocp.reports.exports import document_of

AWKWARD = ["=1+1", "<script>", "50% & co_1", "$x^$", "../x", "_é[b]{β}\\"]
TITLE = " ".join(AWKWARD)
MODEL = ocp.Model.from_dict(
    {
        "title": TITLE,
        "horizon": 1,
        "time_unit": "$t^$",
        "cost_unit": "$",
        "parameters": {"B": {"value": 1, "assumed": "<b>a guess</b>", "description": "=2+2"}},
        "states": {"x": {"initial": 1, "description": "$x^$ <script>", "unit": "%"}},
        "controls": {"u": {"bounds": [0, 1], "description": "\x1b[31m$u_$"}},
        "equations": {"x": "-u"},
        "cost": {"burden": "x", "spending": "B*u^2"},
        "outcomes": {"$y^$ & <i>": "x"},
        "constraints": {"<cap> $^$": {"always": "x <= 2"}},
        "policies": {AWKWARD[0]: ["u"], **{name: {"u": index / 20} for index, name in enumerate(AWKWARD) if index}},
    }
)


@pytest.fixture(scope="module")
def comparison():
    return ocp.compare(MODEL)


@pytest.fixture(scope="module")
def out(comparison, tmp_path_factory):
    return ocp.save(comparison, tmp_path_factory.mktemp("parent") / "out", figures="svg,pdf", every=0.25).parent


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_nothing_is_written_outside_and_run_json_lists_the_rest(out):
    assert list(out.parent.iterdir()) == [out]
    record = json.loads((out / "run.json").read_text(encoding="utf-8"))
    found = {path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()}
    assert found == {*record["files"], "run.json"}
    assert len([name for name in found if name.endswith("/trajectory.csv")]) == 7
    assert (record["format"], record["values"], record["options"]["verify"]) == (
        1,
        {"B": 1, "x": 1, "horizon": 1},
        True,
    )
    assert ocp.Model.from_dict(record["definition"]) == MODEL


def test_csv_has_full_precision_and_no_formula(out, comparison):
    found = rows(out / "policies.csv")
    assert [float(row["cost"]) for row in found] == [solution.cost for solution in comparison.solutions.values()]
    assert {row["policy"] for row in found} == {"none", "'=1+1", *AWKWARD[1:]}


def test_sampled_controls_follow_the_closed_form(out):
    found = rows(out / "_1+1" / "sampled_controls.csv")
    assert [float(row["t"]) for row in found] == [0, 0.25, 0.5, 0.75, 1]
    assert [float(row["u"]) for row in found] == pytest.approx([0.5, 0.375, 0.25, 0.125, 0], abs=2e-3)


def test_the_trajectory_replays_to_the_same_cost_from_csv_and_workbook(out, comparison):
    for source in (out / "_1+1" / "trajectory.csv", f"{out}/tables.xlsx#_1+1 trajectory"):
        assert ocp.simulate(MODEL, schedule=source).cost == pytest.approx(comparison.solutions["=1+1"].cost, rel=1e-9)


def test_the_workbook_has_numbers_units_and_no_formula(out):
    book = openpyxl.load_workbook(out / "tables.xlsx")
    header, best = list(book["policies"].values)[:2]
    assert (best[0], best[header.index("cost ($)")]) == ("=1+1", pytest.approx(11 / 12))
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_the_page_has_the_answer_first_and_text_stays_text(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<b>a guess|<i>|<cap|https?://|\x1b", page)
    assert all(name in html.unescape(page) for name in AWKWARD)
    assert page.index("lowest total cost") < page.index("assumed") < page.index("<table") < page.index("<math")
    assert all((out / path).exists() for path in re.findall(r'href="\./([^"%]+)"', page))


def test_every_format_states_the_assumed_values(out):
    for name in ("report.html", "tables.md", "tables.tex", "controls.svg"):
        assert re.search(r"assumed, not taken from a source: .*B\)? = 1", (out / name).read_text(encoding="utf-8"))


def test_figures_keep_text_as_text(out, comparison):
    legend = ocp.plot(comparison, "states").legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["doing nothing", *AWKWARD]
    assert not any(text.get_parse_math() for text in legend.get_texts())
    ElementTree.parse(out / "states.svg")
    assert (out / "agreement.pdf").read_bytes().startswith(b"%PDF")


def test_plot_draws_the_solution_and_names_the_other_figures(comparison):
    solution = comparison.solutions["=1+1"]
    figure = pickle.loads(pickle.dumps(ocp.plot(solution)))
    assert figure._repr_png_().startswith(b"\x89PNG")
    times, values = figure.axes[0].lines[0].get_data()
    assert values == pytest.approx((1 - times) / 2, abs=2e-3)
    with pytest.raises(ocp.InputError, match="Did you mean 'states'"):
        ocp.plot(solution, "state")
    with pytest.raises(TypeError, match="Expected a result"):
        ocp.plot(MODEL)


@pytest.mark.parametrize("vary", [{"B": [1, 2, 3]}, {"B": [1, 2], "horizon": [-1, 1, 2]}])
def test_a_scan_is_saved_with_its_failed_points(tmp_path, vary):
    scan = ocp.scan(MODEL, vary, AWKWARD[2:4], resume=tmp_path)
    ocp.save(scan, tmp_path)
    assert [row["cost"] for row in rows(tmp_path / "scan.csv")] == [repr(r.cost) if r.cost else "" for r in scan.rows]
    assert (tmp_path / "peaks.png").exists()
    assert len(list(tmp_path.glob(".*"))) == ("horizon" in vary)


def test_a_hundred_states_give_a_few_readable_figures():
    states = {f"x{index}": 1 for index in range(100)}
    solution = ocp.simulate(
        ocp.Model.from_dict({"horizon": 1, "states": states, "equations": dict.fromkeys(states, 1)})
    )
    assert len([block for _, block in document_of(solution).blocks() if isinstance(block, Chart)]) <= 5
    assert len(ocp.plot(solution, "states").axes) == 12


def run(*command, cwd):
    assert shutil.which(command[0]), f"{command[0]} is not installed"
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace", timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_latex_compiles_and_fits_the_page(out, tmp_path):
    log = run("pdflatex", "-halt-on-error", "-interaction=nonstopmode", out / "tables.tex", cwd=tmp_path)
    assert "Overfull" not in log
    assert (tmp_path / "tables.pdf").exists()


@pytest.mark.slow
def test_libreoffice_opens_the_workbook(out, tmp_path):
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    run("soffice", profile, "--headless", "--convert-to", "fods", out / "tables.xlsx", cwd=tmp_path)
    converted = (tmp_path / "tables.fods").read_text(encoding="utf-8")
    assert "<text:p>=1+1</text:p>" in converted
    assert 'office:value="0.91666' in converted
    assert set(re.findall('table:formula="(.*?)"', converted)) <= {"of:=TRUE()", "of:=FALSE()"}


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_renders_offline_without_overflow(out, tmp_path, width):
    """The page is copied away from its folder, into a frame of the width to try."""
    page = html.escape((out / "report.html").read_text(encoding="utf-8"))
    frame = f"""<iframe style="width: {width}px; height: 800px" srcdoc="{page}"
      onload="const page = this.contentDocument, root = page.documentElement;
      document.body.textContent = JSON.stringify({{
        overflow: root.scrollWidth - root.clientWidth, title: page.querySelector('h1').textContent,
        images: [...page.images].map(image => image.naturalWidth), scripts: page.scripts.length,
        math: page.querySelector('mfrac').getBoundingClientRect().height,
        requests: this.contentWindow.performance.getEntriesByType('resource').length}})"></iframe>"""
    (tmp_path / "frame.html").write_text(f'<meta charset="utf-8"><body>{frame}', encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    dom = run("chromium", *flags, (tmp_path / "frame.html").as_uri(), cwd=tmp_path)
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["overflow"], seen["scripts"], seen["requests"]) == (0, 0, 0)
    assert seen["title"].startswith(TITLE)
    assert len(seen["images"]) >= 6
    assert min(seen["images"]) > 500
    assert seen["math"] > 20
