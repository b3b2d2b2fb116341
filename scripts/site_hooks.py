"""What MkDocs does for the manual's website, beyond the pages themselves. mkdocs.yml names this file."""

import html
import json
import os
import posixpath
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import latex2mathml.converter
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
_SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
_UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#]+")
_FORMULA = re.compile(r'(?s)(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)')
_LANGUAGES = {".py": "python", ".m": "matlab", ".cff": "yaml"}


def on_pre_build(config: MkDocsConfig) -> None:
    """mkdocstrings finds a package by its folder's name, so copy the source under the import names."""
    for package, folder in _SETUP["tool"]["setuptools"]["package-dir"].items():
        copy = ROOT / "build/site-packages" / package
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(ROOT / folder, copy, ignore=shutil.ignore_patterns("__pycache__", "*.npz", "shipped"))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Give a page to each file outside docs/ that the manual links to, such as an example."""
    linked = {
        _outside_path(file, link)
        for file in files.documentation_pages()
        for link in _UPWARD_LINK.findall(file.content_string)
    }
    for path in sorted(filter(None, linked)):
        files.append(File.generated(config, f"source/{path}.md", content=_as_page(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def to_its_page(link: re.Match[str]) -> str:
        path = _outside_path(page.file, link[0])
        return posixpath.relpath(f"source/{path}.md", posixpath.dirname(page.file.src_uri) or ".") if path else link[0]

    return re.sub("<!-- every flag -->", lambda _: _every_flag(), _UPWARD_LINK.sub(to_its_page, markdown))


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Turn formulas into MathML, which browsers draw with no script and no network."""

    def to_mathml(formula: re.Match[str]) -> str:
        opening, tag, latex, closing = formula.groups()
        mathml = latex2mathml.converter.convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            raise PluginError(f"{page.file.src_uri}: a formula has the unknown command {unknown[0]}")
        return opening + mathml + closing

    return _FORMULA.sub(to_mathml, content)


def _outside_path(page: File, link: str) -> str | None:
    """The link's target from the project's folder, if it is outside docs/."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return None if path.startswith("docs/") else path


def _as_page(path: str) -> str:
    file = ROOT / path
    if not file.is_file():
        raise PluginError(f"the manual links to {path}, which does not exist")
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".md":
        return text
    if file.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        return "\n\n".join(_fenced(source, "python") if kind == "code" else source for kind, source in cells)
    return f"# {path}\n\n{_fenced(text, _LANGUAGES.get(file.suffix, 'text'))}"


def _every_flag() -> str:
    modules = {name: entry.partition(":")[0] for name, entry in _SETUP["project"]["scripts"].items()}
    sections = []
    for name, module in (modules | {"python -m nafd_train.imitate": "nafd_train.imitate"}).items():
        command, settings = [sys.executable, "-m", module, "--help-all"], os.environ | {"COLUMNS": "90"}
        text = subprocess.run(command, env=settings, check=True, capture_output=True, encoding="utf-8").stdout
        sections.append(f"## {name}\n\n{_fenced(text, 'text')}")
    return "\n\n".join(sections)


def _fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"
