"""Build the site from pages that also read well in the repository."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).parents[1]
LANGUAGES = {".py": "python", ".toml": "toml", ".cir": "text", ".csv": "text"}


def on_files(files, config):
    """The README is the home page, with the changelog and the examples beside the pages."""
    for source, name in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        page = (ROOT / source).read_text().replace("](docs/", "](")
        files.append(File.generated(config, name, content=page))
    for path in sorted((ROOT / "examples").rglob("*.*")):
        if language := LANGUAGES.get(path.suffix):
            page = f"# {path.name}\n\n```{language}\n{path.read_text()}```\n"
            files.append(File.generated(config, f"{path.relative_to(ROOT)}.md", content=page))
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "pygments.css", content=colours))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(\.\./examples/([\w/.]+)\)", r"](examples/\1.md)", markdown)
