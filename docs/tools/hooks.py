"""MkDocs hooks. The pages are written for the repository, and these make a site of them.

The README is the home page, and its table of pages is the menu. The examples and the folders' READMEs become
pages, so that links to them work in both places. The API's pages are made from the public names.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter
from reference import FIT_PLOT, public_names

ROOT = Path(__file__).parents[2]
CODE = re.compile(r"(^```.*?^```)", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)#\s]+")
PUBLIC_NAME = re.compile(r"(?<![\[`])`(vastpy\.[\w.]+|fit\.plot)`")
# Their constructors are not public.
MADE_FOR_THE_USER = {"vastpy.Fit", FIT_PLOT}
LANGUAGES = {".py": "python", ".R": "r"}


def outside_pages():
    """Each file outside docs/ that becomes a page, and that page."""
    pages = {"README.md": "index.md"}
    for folder in ("examples", "mesh", "benchmarks"):
        pages[folder] = pages[f"{folder}/README.md"] = f"{folder}/index.md"
    for path in sorted((ROOT / "examples").iterdir()):
        if path.suffix in LANGUAGES:
            pages[f"examples/{path.name}"] = f"examples/{path.stem}.md"
    return pages


def page_of(path):
    return outside_pages().get(path, path.removeprefix("docs/"))


def api_pages():
    """Each page's title, its file, and the objects on it."""
    names = public_names()
    for name in names.pop("vastpy"):
        yield name, f"api/{name}-{'class' if name[0].isupper() else 'function'}.md", [f"vastpy.{name}"]
    yield "Fit.plot", "api/fit-plot.md", [FIT_PLOT]
    for module, members in names.items():
        yield module.removeprefix("vastpy."), f"api/{module}.md", [f"{module}.{name}" for name in members]


def on_config(config):
    config.nav = [{"Home": "index.md"}]
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Documentation")[2]
    for section, title, path in re.findall(r"^\| (?:\*\*(.+?)\*\*|\[(.+?)\]\((.+?)\))", table, re.MULTILINE):
        if section:
            config.nav.append({section: (entries := [])})
        else:
            entries.append({title: page_of(path)})


def on_files(files, config):
    made = {"code.css": HtmlFormatter(style="friendly", nobackground=True).get_style_defs(".highlight")}
    for path, page in outside_pages().items():
        if (source := ROOT / path).is_file():
            made[page] = source.read_text(encoding="utf-8")
            if source.suffix in LANGUAGES:
                made[page] = f"# {path}\n\n````{LANGUAGES[source.suffix]}\n{made[page]}````\n"
    for title, page, objects in api_pages():
        level = 1 if len(objects) == 1 else 2
        made[page] = f"# vastpy.{title}\n\n" * (level - 1) + "".join(
            f"::: {name}\n    options:\n      heading_level: {level}\n"
            f"      merge_init_into_class: {name not in MADE_FOR_THE_USER}\n\n"
            for name in objects
        )
    for page, content in made.items():
        files.append(File.generated(config, page, content=content))


def on_page_markdown(markdown, page, config, files):
    here = page.file.src_uri
    if here.startswith("api/"):
        page.title = next(title for title, path, _ in api_pages() if path == here)
    elif here.startswith("commands/vastpy-"):
        page.title = page.file.name.replace("-", " ", 1)
    source = {made: path for path, made in outside_pages().items()}.get(here, f"docs/{here}")
    if Path(source).suffix in LANGUAGES:
        return markdown
    public = {name: name for _, _, objects in api_pages() for name in objects} | {"fit.plot": FIT_PLOT}

    def within_the_site(link):
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return posixpath.relpath(page_of(path), posixpath.dirname(here) or ".")

    def to_its_reference(name):
        return f"[{name[0]}][{public[name[1]]}]" if name[1] in public else name[0]

    parts = CODE.split(markdown)
    parts[::2] = [PUBLIC_NAME.sub(to_its_reference, LINK.sub(within_the_site, text)) for text in parts[::2]]
    return "".join(parts)
