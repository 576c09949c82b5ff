"""The examples in the README, the docs and --help, with sweeps cut short and kept in process."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from mobicache.cli.main import COMMANDS, command_parser, main
from tests.benchmarking import shrink_suite
from tests.sweeps import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"  # test_tutorial.py saves its files and runs it
SHORT = {
    "run": ["runner=serial", "realizations=2", "min_realizations=2", "files=12", "time_limit=1"],
    "benchmark": ["runner=serial", "timeout=null", "realizations=1"],
    "reproduce": ["runner=serial", "realizations=2", "figures=[9]"],
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_commands(text, capsys):
    for line in re.findall(r"^ *(?:scripts/)?mobicache (.*)", text.replace("\\\n", ""), re.MULTILINE):
        words = shlex.split(line.partition(" | ")[0], comments=True)
        code = main([*words, *SHORT.get(words[0], [])])
        message = capsys.readouterr().err
        assert code == 0 or (code == 2 and "MOBICACHE_DATA" in message), f"{line}\n{message}"


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "examples"):
        shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MOBICACHE_DATA", raising=False)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shrink_suite(monkeypatch, ["tastes"], ["greedy"])


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=name_of)
def test_a_pages_examples_run(page, capsys):
    run_commands("\n".join(blocks(page, "sh")), capsys)
    names = {"__name__": "__main__"}
    for program in blocks(page, "python"):
        exec(program, names)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_and_pictures_exist(page):
    for target, anchor in re.findall(r'(?:\]\(|<img src=")(?!http)([^)#"]*)#?([^)"]*)', page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), f"{target}#{anchor}"


def test_the_pages_that_other_files_name_exist():
    files = [file for folder in ("mobicache", "conf", "jobs", "benchmarks") for file in (ROOT / folder).rglob("*")]
    texts = (file.read_bytes() for file in files if file.is_file() and "__pycache__" not in file.parts)
    named = {path.decode() for text in texts for path in re.findall(rb"docs/[\w/-]+\.md", text)}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_the_examples_in_help_run(capsys):
    run_commands("\n".join(command_parser(name)[1].epilog for name in COMMANDS), capsys)
    assert Path("runs/my_study/figure.png").exists()
