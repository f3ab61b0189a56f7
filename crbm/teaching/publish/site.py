"""The whole book as a site: Jupyter Book builds it, and the Sphinx extension here adds to it.

_config.yml loads the extension, so it serves `crbm book` and a plain `jupyter-book build` alike.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from base64 import b64decode
from pathlib import Path
from typing import Any

import nbformat
import yaml
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from crbm.teaching.publish import CommandError
from crbm.teaching.publish.chapters import fold_parameters, outputs, write_notebook
from crbm.teaching.publish.folder import hashes, record
from crbm.teaching.publish.pages import citations, handout

_COLAB_BRANCH = "CRBM_COLAB_BRANCH"
# Sphinx makes millions of objects. Collecting garbage less often saves a fifth of its time.
_JUPYTER_BOOK = "import gc, jupyter_book.cli.main as jb; gc.set_threshold(100_000); jb.main()"


def copy_pages(root: Path, source: Path) -> None:
    """Copy what the site is made from, except the chapters, into the folder `source`."""
    files = [root / "_config.yml", root / "_toc.yml", *root.glob("book/**/*"), *root.glob("data/*")]
    for path in files:
        if path.is_file() and path.suffix not in (".ipynb", ".pyc"):
            copy = source / path.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)  # not its permissions: an install may be read-only


def build_site(source: Path, html: Path) -> None:
    """Build the book in `source` into the new folder `html`. A warning is an error."""
    build = subprocess.run(
        [sys.executable, "-c", _JUPYTER_BOOK, "build", ".", "-q", "-W", "--keep-going"],
        cwd=source,
        env=os.environ | {"PYTHONUTF8": "1", "NO_COLOR": "1"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if build.returncode:
        lines = build.stderr.replace(f"{source}{os.sep}", "").strip().splitlines()
        warnings = [line for line in lines if re.search("(WARNING|ERROR|CRITICAL):", line)]
        raise CommandError("The site did not build:\n" + "\n".join(warnings[:20] or lines[-20:]))
    (source / "_build" / "html").rename(html)


def repository_url(root: Path) -> str:
    """The URL in CRBM_REPOSITORY_URL or else in _config.yml. It is empty if there is none."""
    config = yaml.safe_load((root / "_config.yml").read_bytes())
    url = os.environ.get("CRBM_REPOSITORY_URL") or config.get("repository", {}).get("url") or ""
    url = url.strip().rstrip("/")
    url = re.sub(r"^(\w+@[\w.-]+):/?", r"ssh://\1/", url)  # git's short form, which pip refuses
    url = re.sub(r"^(https?://)[^/]*@", r"\1", url)  # a password is not for publishing
    return url.removesuffix(".git") if known_service(url) else url


def known_service(url: str) -> str:
    """Which of "github" and "gitlab" hosts the repository, if the theme can make links for it."""
    match = re.fullmatch(r"https://(github|gitlab)\.com/[^/]+/[^/]+", url)
    return match[1] if match else ""


def setup(app: Sphinx) -> dict[str, bool]:
    """What Sphinx calls to load the extension."""
    site = Path(app.outdir)
    before = hashes(site.parent, site)

    def finish(app: Sphinx, error: Exception | None) -> None:
        copy_as_handouts(Path(app.srcdir), site / "_sources" / "book")
        # Tell a later `crbm book` into the same folder which files it may replace.
        record(site.parent, "book", dict(hashes(site.parent, site).items() - before.items()))

    app.connect("config-inited", _repository_buttons)
    # Remake every page: `crbm book` may have put newer ones there, from other data.
    app.connect("env-get-outdated", lambda app, env, *changes: env.found_docs)
    app.connect("source-read", _prepare_notebook)
    app.connect("doctree-read", _set_alt_texts)
    app.connect("env-get-updated", _number_by_chapter, priority=900)
    app.connect("html-page-context", _open_handouts_in_colab, priority=900)
    app.connect("build-finished", finish, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _repository_buttons(app: Sphinx, config: Config) -> None:
    """Show only the buttons that work for the repository's host, and none without a repository."""
    options = config.html_theme_options
    url = repository_url(Path(app.srcdir))
    service = known_service(url)
    options.update(repository_url=url if service else "", use_repository_button=bool(service))
    if service != "github":  # Colab opens notebooks from nowhere else
        options["launch_buttons"].pop("colab_url", None)
    if not service:
        options["launch_buttons"] = {}
    if not service and url.startswith("http"):
        options["icon_links"] = [{"name": "Repository", "url": url, "icon": "fa-brands fa-git-alt"}]


def _open_handouts_in_colab(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    """Point Colab at the branch to which the site's own notebooks are pushed, if there is one."""
    for group in context.get("header_buttons", []):
        for button in group.get("buttons", []):
            if button.get("text") == "Colab" and (branch := os.environ.get(_COLAB_BRANCH)):
                repository = button["url"].rpartition("/blob/")[0]
                button["url"] = f"{repository}/blob/{branch}/{page}.ipynb"


def copy_as_handouts(root: Path, folder: Path) -> None:
    """Overwrite each notebook in `folder` with a handout of its namesake in root/book."""
    cited = citations(root)
    url = repository_url(root)
    for path in folder.glob("*.ipynb"):
        if (original := root / "book" / path.name).is_file():
            write_notebook(handout(nbformat.read(original, as_version=4), cited, url), path)


def _prepare_notebook(app: Sphinx, page: str, source: list[str]) -> None:
    if not str(app.env.doc2path(page)).endswith(".ipynb"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    fold_parameters(notebook)
    # Each figure's alt text, by the hash that MyST-NB names its file after.
    texts = app.env.temp_data["alt_texts"] = {}
    for output in outputs(notebook):
        if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
            texts[hashlib.sha256(b64decode(output["data"]["image/png"])).hexdigest()] = alt
    options = app.config.html_theme_options
    if options["launch_buttons"].get("colab_url") and not os.environ.get(_COLAB_BRANCH):
        install = f"`%pip install git+{options['repository_url']}`"
        note = f"\n\n```{{note}}\nOn Colab, first run {install} in a new cell.\n```"
        notebook.cells[0].source += note
    source[0] = json.dumps(notebook)


def _number_by_chapter(app: Sphinx, env: Any) -> list[str]:
    """Number exercises and equations 3.1, 3.2, ... as a handout does. Sphinx counts straight on."""
    for page, kinds in env.toc_fignumbers.items():
        label = env.titles[page].astext().partition(".")[0]
        for numbers in (kinds.get("exercise", {}), kinds.get("displaymath", {})):
            numbers.update({key: (label, n) for n, key in enumerate(numbers, 1)})
    return []


def _set_alt_texts(app: Sphinx, page: nodes.document) -> None:
    texts = app.env.temp_data.get("alt_texts", {})
    for image in page.findall(nodes.image):
        if Path(image["uri"]).stem in texts:
            image["alt"] = texts[Path(image["uri"]).stem]
