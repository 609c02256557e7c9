"""What MkDocs needs beyond mkdocs.yml. The pages stay plain Markdown, whose links also work in a clone."""

import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parent.parent
STAGE = tempfile.TemporaryDirectory()
BEFORE_PLUGINS = 100


@event_priority(BEFORE_PLUGINS)
def on_config(config):
    """Lay the source out as when installed. mkdocstrings can't follow `training/` into `lem_gym`."""
    package, skip = Path(STAGE.name, "lem_gym"), shutil.ignore_patterns("__pycache__", "*.npz")
    shutil.copytree(ROOT / "lem_gym", package, ignore=skip, dirs_exist_ok=True)
    for folder in ("baselines", "training"):
        shutil.copytree(ROOT / folder, package / folder, ignore=skip, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [STAGE.name]


def on_files(files, config):
    """Add a page for each notebook and each example script."""
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        page = notebook.src_uri.removesuffix(".ipynb") + ".md"
        files.append(File.generated(config, page, content=_as_markdown(Path(notebook.abs_src_path))))
    for script in sorted(ROOT.glob("examples/*.py")):
        text = f"# examples/{script.name}\n\n```python\n{script.read_text(encoding='utf-8')}```\n"
        page = f"examples/{script.stem}.md"
        files.append(File.generated(config, page, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown, page, config, files):
    """Point links to notebooks and example scripts at their pages."""
    markdown = re.sub(r"\]\(\.\./((?:\.\./)*examples/\w+)\.py\)", r"](\1.md)", markdown)
    return re.sub(r"\]\(([\w./-]+/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)


def _as_markdown(notebook):
    title, *cells = (
        f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source
        for cell in nbformat.read(notebook, as_version=4).cells
    )
    return "\n\n".join([title, f"[Download this page as a notebook.]({notebook.name})", *cells])
