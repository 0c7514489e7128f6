"""The examples of each page run in order, in one empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (\S+) -->\n+)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUICK = ("tutorial.md", "model-file.md")


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"


def examples(page):
    return [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if block[1] != "text"]


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[] if p.name in QUICK else pytest.mark.slow) for p in PAGES if examples(p)],
)
def test_examples_run(page, tmp_path):
    script = ""
    for name, language, text in examples(page):
        named = re.match(r"# (\S+\.toml)\n", text)
        if name or named:
            (tmp_path / (name or named[1])).write_text(text, encoding="utf-8")
        elif language == "python":
            script += text
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("ocp "):
                    run(["bash", "-c", line], tmp_path)
    (tmp_path / "example.py").write_text(script, encoding="utf-8")
    run([sys.executable, "example.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
