"""MkDocs hooks that build the site from pages which are also read as plain Markdown in the repository."""

import re
from pathlib import Path

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

SECTIONS = {"How-to guides": "how-to", "Reference": "reference", "Explanation": "explanation"}

# A link from a page in a section to a file outside docs/, such as ../../examples/my_ideas.py.
_REPOSITORY_LINK = re.compile(r"\]\(\.\./\.\./([^)#]+)\)")
_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class DoctestBlocks(Extension, Preprocessor):
    """Show the doctests in docstrings as code. Markdown would read their `>>>` as three nested quotations."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(self, "doctest_blocks", 28)  # before fenced code is read, at priority 25

    def run(self, lines: list[str]) -> list[str]:
        return _DOCTEST.sub("```pycon\n\\g<0>\n```", "\n".join(lines)).split("\n")


def on_config(config: MkDocsConfig) -> None:
    """Turn on `DoctestBlocks` and build the menu. Each section lists the pages of its folder, sorted by title."""
    config.markdown_extensions.append(DoctestBlocks())
    docs = Path(config.docs_dir)
    sections = [
        {title: [page.relative_to(docs).as_posix() for page in sorted((docs / folder).glob("*.md"), key=_title)]}
        for title, folder in SECTIONS.items()
    ]
    config.nav = [{"Home": "index.md"}, {"Tutorial": "tutorial.md"}, *sections, "glossary.md", "architecture.md"]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Copy the repository files that pages link to into the site, as text files that a browser can show."""
    root = Path(config.docs_dir).parent
    linked = {path for page in files.documentation_pages() for path in _REPOSITORY_LINK.findall(page.content_string)}
    for path in sorted(linked):
        if (root / path).is_file():  # MkDocs itself reports a link to a file that does not exist
            files.append(File.generated(config, f"repository/{path}.txt", abs_src_path=str(root / path)))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point the links to repository files at their copies in the site."""
    return _REPOSITORY_LINK.sub(r"](../repository/\1.txt)", markdown)


def _title(page: Path) -> str:
    return page.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ").casefold()
