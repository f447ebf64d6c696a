"""A MkDocs hook that lays the site out like the repository, so that links may leave docs/.

The site gets the pages of the navigation and of docs/, and whatever those link to. A source file becomes a
page that shows it, and a folder a page that lists it. Only what git would commit can be linked to.
"""

import posixpath
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\]\(([^)#\s]+)")
SOURCE_SUFFIXES = {"", ".cff", ".jinja", ".m", ".py", ".toml", ".txt", ".yaml", ".yml"}


class Listing(File):
    """A page that stands for a source file or a folder. It keeps that path, by which links find it."""

    def __init__(self, path: str, body: str, config: MkDocsConfig) -> None:
        unlisted = InclusionLevel.NOT_IN_NAV
        super().__init__(path, None, config.site_dir, False, dest_uri=f"{path}.html", inclusion=unlisted)
        self.content_string = f"# `{path}`\n\n{body}\n"

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    own = [file for file in files if file.src_dir == config.docs_dir]
    wanted = [f"docs/{file.src_uri}" for file in own if file.inclusion.is_included()] + [*_paths(config.nav)]
    site = Files(file for file in files if file not in own)
    tracked = _tracked()
    while wanted:
        path = wanted.pop()
        if path not in site.src_uris and (file := _file(path, tracked, config)):
            site.append(file)
            if file.is_documentation_page():
                folder = posixpath.dirname(path)
                links = LINK.findall(file.content_string)
                wanted += [posixpath.normpath(posixpath.join(folder, link)) for link in links]
    return site


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if isinstance(page.file, Listing):
        page.meta["search"] = {"exclude": True}
    elif not page.file.src_uri.startswith("docs/") or page.file.name == "api":
        page.meta["search"] = {"boost": 0.1}  # the reports and the reference repeat the manual's words most
    return markdown


def _file(path: str, tracked: list[str], config: MkDocsConfig) -> File | None:
    """None if the repository has no such path. MkDocs then reports the link."""
    if path in tracked:
        suffix = Path(path).suffix
        if suffix in SOURCE_SUFFIXES:
            text = (ROOT / path).read_text(encoding="utf-8")
            return Listing(path, f"````{suffix[1:]}\n{text.rstrip()}\n````", config)
        return File(path, str(ROOT), config.site_dir, config.use_directory_urls)
    if inside := [name.removeprefix(f"{path}/") for name in tracked if name.startswith(f"{path}/")]:
        return Listing(path, "\n".join(f"- [`{name}`]({Path(path).name}/{name})" for name in inside), config)
    return None


def _tracked() -> list[str]:
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(command, cwd=ROOT, encoding="utf-8").split("\0")
    return sorted(name for name in names if (ROOT / name).is_file())


def _paths(nav: str | list | dict) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _paths(entry)
