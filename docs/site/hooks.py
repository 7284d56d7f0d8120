"""For `make docs`: takes the pages from the repository, and completes the two that are generated."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
SOURCES = ("README.md", "CONTRIBUTING.md", "CITATION.cff", "docs/*.md", "docs/pictures/*", "examples/**/*.py")
SETTINGS = "conf/**/*.yaml"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(path for pattern in (*SOURCES, SETTINGS) for path in ROOT.glob(pattern)):
        files.append(File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "docs/reference.md":
        public, formats = (re.findall(rf"{mark}(gpcl[\w.]*){mark}", markdown) for mark in ("`", r"\*"))
        return "\n\n".join([markdown, *map(_module, public), *map(_format, formats)])
    if page.file.src_uri == "docs/configuration.md":
        return "\n\n".join([markdown, "## Every setting", *map(_settings, sorted(ROOT.glob(SETTINGS)))])
    return markdown


def _module(name: str) -> str:
    """The docstrings of its `__all__`, or else of all that it defines."""
    if not (names := getattr(import_module(name), "__all__", ())):
        return f"## {name}\n\n::: {name}\n    options:\n      heading_level: 3\n      show_root_heading: false"
    return "\n\n".join([f"## {name}", *(f"::: {name}.{each}\n    options:\n      heading_level: 3" for each in names)])


def _format(name: str) -> str:
    """A module's own docstring, whose layout is plain text."""
    return f"## {name}\n\n```\n{import_module(name).__doc__}\n```"


def _settings(path: Path) -> str:
    # What Hydra itself needs comes last in each file.
    text = re.split(r"^hydra:", path.read_text(encoding="utf-8"), flags=re.MULTILINE)[0]
    return f"### {path.relative_to(ROOT).as_posix()}\n\n```yaml\n{text.strip()}\n```"
