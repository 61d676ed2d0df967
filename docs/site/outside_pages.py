"""A hook of mkdocs that brings the README, results/ and the study files into the site.

Links are written for the repository, where those lie beside docs/. In the site they lie inside it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
OUTSIDE = ("README.md", "LICENSE", "results/**/*", "studies/**/*.toml")
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[#)])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for pattern in OUTSIDE:
        for path in sorted(ROOT.glob(pattern)):
            if path.is_file():
                place = path.relative_to(ROOT).as_posix()
                files.append(File(place, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    in_site = posixpath.dirname(page.file.src_uri)
    outside = page.file.src_dir == str(ROOT)
    in_repository = in_site if outside else f"docs/{in_site}"

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(in_repository, link[0]))
        if not (ROOT / target).exists():
            return link[0]  # Code that looks like a link, or a broken one that mkdocs will report.
        if (ROOT / target).is_dir():
            target += "/README.md"
        return posixpath.relpath(target.removeprefix("docs/"), in_site or ".")

    # The tests read the second word of a fence, and the highlighter knows no such option.
    return RELATIVE_LINK.sub(moved, markdown).replace("```python notest\n", "```python\n")
