"""The examples of each page run in order, in one empty folder.

A command must succeed, unless its line ends in `# exits N`. Under `<!-- prints -->`, each line of a block must be in
what the last shell block that ran `ocp` printed, apart from spacing. Any other such comment names the block as a file.
Of a line that installs `ocp` and then runs it, only the run is repeated here.
"""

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
PRINTS = "prints"


def run(command, folder, code=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, encoding="utf-8", errors="replace"
    )
    assert done.returncode == code, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout + done.stderr


def run_commands(text, folder):
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        command = line.rpartition("&& .venv/bin/")[2]
        if command.startswith("ocp "):
            exits = re.search(r"# exits (\d+)$", command)
            printed += run(["bash", "-c", command], folder, int(exits[1]) if exits else 0)
    return " ".join(printed.split())


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(name, language, text) for name, language, text in blocks if language != "text" or name == PRINTS]


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[] if p.name in QUICK else pytest.mark.slow) for p in PAGES if examples(p)],
)
def test_examples_run(page, tmp_path):
    script = printed = ""
    for name, language, text in examples(page):
        named = re.match(r"# (\S+\.toml)\n", text)
        if name == PRINTS:
            for line in text.splitlines():
                assert " ".join(line.split()) in printed
        elif name or named:
            (tmp_path / (name or named[1])).write_text(text, encoding="utf-8")
        elif language == "python":
            script += text
        elif language == "sh":
            printed = run_commands(text, tmp_path) or printed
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


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert {page.name for page in PAGES[1:]} <= linked
