"""The site in a real browser, built from the stored notebooks or found in the folder CRBM_SITE."""

import os
import re
import shutil
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import unquote, urlsplit

import nbformat
import numpy as np
import pytest
from books import given_factor
from bs4 import BeautifulSoup
from playwright.sync_api import expect, sync_playwright
from scipy.special import expit, softmax
from scipy.stats import binom, norm
from sphinx_external_toc.parsing import parse_toc_yaml

from crbm.base import bundled
from crbm.teaching.publish.chapters import all_chapters
from crbm.teaching.publish.pages import citations, for_students, web_page
from crbm.teaching.publish.site import build_site, copy_pages

PAGES = [Path(page).name for page in parse_toc_yaml(bundled("_toc.yml"))]
CHAPTERS = [chapter.name for chapter in all_chapters(bundled())]
RAW_MYST = r"(?:```|:::)\{|\{[a-z:]+\}`|\]\([\w/]+\.(?:md|ipynb)"
LAPTOP = {"width": 1280, "height": 720}
PHONE = {"width": 360, "height": 740}
NO_BACKGROUND_TRAFFIC = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # nothing can leave loopback
]

expect.set_options(timeout=30_000)


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if "CRBM_SITE" in os.environ:
        return Path(os.environ["CRBM_SITE"]).resolve()
    folder = tmp_path_factory.mktemp("site").resolve()
    copy_pages(bundled(), folder / "source")
    for name in CHAPTERS:
        shutil.copy(bundled(f"book/{name}.ipynb"), folder / "source" / "book")
    build_site(folder / "source", folder / "html")
    return folder / "html"


@pytest.fixture(scope="module")
def pages(site):
    files = [*site.glob("*.html"), *site.glob("book/*.html")]
    return {file: BeautifulSoup(file.read_bytes(), "html.parser") for file in files}


@pytest.fixture(scope="module")
def address(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=NO_BACKGROUND_TRAFFIC)


@pytest.fixture(scope="module")
def open_tab(browser, address):
    """One tab for all tests, since with its cache a page loads several times as fast."""
    return browser.new_page(base_url=address, reduced_motion="reduce")  # no wait for scrolling


@pytest.fixture(scope="module")
def offline_tab(browser):
    return browser.new_page(viewport=PHONE, offline=True)


@contextmanager
def no_faults(tab, allowed):
    """Fail on a request for an address that is not `allowed`, a missing file or a script error."""
    faults = []
    listeners = {
        "request": lambda asked: allowed(asked.url) or faults.append(f"stray: {asked.url}"),
        "response": lambda reply: reply.status < 400 or faults.append(f"missing: {reply.url}"),
        "pageerror": lambda error: faults.append(f"script error: {error}"),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        yield
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
    assert not faults


@pytest.fixture
def tab(open_tab, address):
    open_tab.set_viewport_size(PHONE)
    with no_faults(open_tab, lambda url: url.startswith(address)):
        yield open_tab


def visit(tab, page):
    tab.goto(f"book/{page}.html")
    tab.evaluate("async () => { await window.MathJax?.startup?.promise }")


@pytest.mark.parametrize("page", PAGES)
def test_a_page_renders_on_a_phone_and_its_solutions_open_on_a_click(tab, page):
    visit(tab, page)
    solutions = tab.locator("div.solution").all()
    assert len(solutions) >= 3 or not (page in CHAPTERS and page[0].isdigit())
    for solution in solutions:
        words = solution.locator("section").first
        expect(words).to_be_hidden()
        solution.locator(".admonition-title").first.click()
        expect(words).to_be_visible()
    assert_renders(tab, "article")


def assert_renders(tab, text):
    """The formulas and figures in the element `text` are drawn, and nothing is too wide."""
    # MathJax shows a macro that it does not know in red, and other mistakes as an merror.
    assert not tab.locator(f"{text} .math:not(:has(mjx-container))").all_text_contents()
    assert not tab.locator("mjx-merror, mjx-mtext[style*='red']").all_text_contents()
    assert not tab.locator("[data-mml-node=merror], [data-mml-node=mtext][fill=red]").count()
    assert not tab.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.src)")
    # Sphinx fills a missing alt text with the file's name.
    assert not tab.locator(f"{text} img:is([alt=''], [alt$='.png'], [alt$='.svg'])").count()
    assert not tab.locator(f"{text} :is(.problematic, .system-message)").all_text_contents()

    tab.evaluate("""() => {
        document.querySelectorAll('details').forEach(fold => fold.open = true);
        for (const fold of document.querySelectorAll('.toggle-hidden'))
            fold.classList.remove('toggle-hidden');
    }""")
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@pytest.mark.parametrize("page", CHAPTERS)
def test_a_chapters_own_page_needs_no_other_file(offline_tab, tmp_path, page):
    notebook = nbformat.read(bundled(f"book/{page}.ipynb"), as_version=4)
    file = tmp_path / "page.html"
    file.write_text(web_page(notebook, bundled()), "utf-8")
    with no_faults(offline_tab, lambda url: url == file.as_uri()):
        offline_tab.goto(file.as_uri())
        offline_tab.evaluate("async () => { await MathJax.startup.promise }")
        assert_shows(offline_tab, notebook)


def assert_shows(tab, notebook):
    source = "".join(cell.source for cell in notebook.cells)
    assert tab.locator("main > details.solution:not([open])").count() == source.count("{exercise}")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert tab.locator("img").count() == sum("image/png" in str(o.get("data")) for o in outputs)
    assert_renders(tab, "main")
    assert not re.findall(RAW_MYST + r"|\$\$", tab.inner_text("main"))
    links = tab.eval_on_selector_all("a", "links => links.map(a => a.getAttribute('href'))")
    inward = {link for link in links if not urlsplit(link).scheme}
    assert inward <= set(tab.eval_on_selector_all("[id]", "tags => tags.map(t => '#' + t.id)"))


def gaussian_var(rho, n=100, pd=0.05, extra=0.0):
    """The 99.9% VaR of n equal loans and one `extra` loan, by quadrature."""
    z = np.linspace(-8, 8, 801)
    p, x = given_factor(pd, rho, z), np.arange(2 * n)
    tails = (1 - p) * binom.sf(x, n, p) + p * binom.sf(x - extra, n, p)
    return np.argmax(softmax(-(z**2) / 2) @ tails <= 0.001)


def worst_year(share):
    """The PD and Frye and Jacobs's LGD of a year, at a correlation of 20%."""
    pd, loss_rate = given_factor(np.array([0.02, 0.009]), 0.2, -norm.ppf([share]))[0]
    return f"The PD is {pd:.2%} and the LGD {loss_rate / pd:.0%}."


def misplaced(weight, sweeps=50):
    """Chapter 2's distance, from the chain of the number of defaults in one sector."""
    k, pds = np.arange(4), expit(np.log(2 / 98) + np.array([[0], [weight]]))
    given, prior = binom.pmf(k, 3, pds), np.array([[0.9], [0.1]])
    sweep = (prior * given / (prior * given).sum(axis=0)).T @ given
    found = binom.pmf(k, 3, 0.5) @ np.linalg.matrix_power(sweep, sweeps)
    right = (prior * given).sum(axis=0)
    return np.abs(np.outer(found, found) - np.outer(right, right)).sum() / 2


# For each figure with sliders: its page and place, the presses of the right arrow on each slider,
# and what it must then say. That is a text, or a condition on the numbers in its sentence.
SETTINGS = [
    ("01_introduction", 0, [3, 0], f"covered by {gaussian_var(0.2)} units (Gaussian)"),
    ("01_introduction", 0, [2, 1], f"covered by {gaussian_var(0.1)} units (Gaussian)"),
    # The large loan defaults in 0.5% of years, and alone in 0.98^20 of those.
    ("01_introduction", 1, [6], "The VaR is 15,"),
    ("02_rbm", 0, [9], f"{misplaced(10):.1%} of the probability"),
    # The fifth tilt is the one that moves the mean to the line, so about half the draws pass it.
    (
        "04_importance_sampling",
        0,
        [4],
        lambda mean, n, past, x, worth: abs(mean - x) <= 1 < worth < past < n,
    ),
    # Half of the slider lies beyond the training range: see the next test.
    ("06_stress_testing", 0, [10], lambda loss: 0 < loss < 15),
    ("09_loan_book", 0, [5], f"VaR is {0.08 * gaussian_var(0.2, 1000, 0.01, 250):.1f}%"),
    # 160 years must pin down the true VaR of the test world, which is 14.7%.
    ("10_default_history", 0, [7], lambda low, high, *_: low < 14.7 < high < 1.5 * low),
    ("11_bad_years", 0, [6], worst_year(0.99)),
]


def moved(tab, place, presses):
    """What a figure says after its sliders were moved with the keyboard."""
    figure = tab.locator("form.crbm-play").nth(place)
    for slider, count in zip(figure.get_by_role("slider").all(), presses, strict=True):
        slider.press("Home")
        for _ in range(count):
            slider.press("ArrowRight")
    return figure.locator("output").inner_text()


@pytest.mark.parametrize(("page", "place", "presses", "expected"), SETTINGS)
def test_a_slider_moves_its_figure(tab, page, place, presses, expected):
    visit(tab, page)
    picture = tab.locator("form.crbm-play img").nth(place)
    before = picture.get_attribute("src")
    said = moved(tab, place, presses)
    assert picture.get_attribute("src") != before
    if isinstance(expected, str):
        assert expected in said
    else:
        assert expected(*map(float, re.findall(r"\d+(?:\.\d+)?", said.replace(",", "")))), said


def test_the_stressed_loss_stops_at_the_edge_of_the_training_range(tab):
    visit(tab, "06_stress_testing")
    assert moved(tab, 0, [0]) != moved(tab, 0, [4]) != moved(tab, 0, [6]) == moved(tab, 0, [10])


def test_every_figure_with_sliders_is_moved_above(pages):
    found = {
        (file.stem, place)
        for file, html in pages.items()
        for place in range(len(html.select("form.crbm-play")))
    }
    assert found == {(page, place) for page, place, *_ in SETTINGS}


def test_a_slider_answers_a_finger_on_a_chapters_own_page(browser, tmp_path):
    notebook = nbformat.read(bundled("book/11_bad_years.ipynb"), as_version=4)
    (tmp_path / "page.html").write_text(web_page(notebook, bundled()), "utf-8")
    with browser.new_context(viewport=PHONE, has_touch=True, offline=True) as phone:
        tab = phone.new_page()
        tab.goto((tmp_path / "page.html").as_uri())
        tab.evaluate("async () => { await MathJax.startup.promise }")
        tab.get_by_role("slider").tap()  # in its middle
        expect(tab.locator("output")).to_contain_text(worst_year(0.95))
        expect(tab.get_by_role("slider")).to_have_attribute("aria-valuetext", "95")


@pytest.mark.parametrize("chapter", all_chapters(bundled()), ids=CHAPTERS)
def test_exercises_and_equations_have_the_same_numbers_in_a_handout(site, pages, chapter):
    page = pages[site / "book" / f"{chapter.name}.html"]
    cells = for_students(chapter.notebook(), citations(bundled())).cells
    handout = "\n".join(cell.source for cell in cells)
    exercises = [tag.text.strip() for tag in page.select("div.exercise .caption-number")]
    assert exercises == re.findall(r"^### (Exercise \w+\.\d):", handout, re.MULTILINE) != []
    outside_solutions = page.select("span.eqno:not(div.solution *)")
    numbers = [re.search(r"\((.*)\)", tag.text)[1] for tag in outside_solutions]
    assert numbers == re.findall(r"\\tag\{(.*?)\}", handout)


def test_the_front_page_leads_to_drawn_math(tab):
    tab.goto("")
    tab.wait_for_url("**/book/index.html")
    tab.locator(".primary-toggle:visible").click()
    tab.locator(".bd-sidebar-primary a[href$='02_rbm.html']").click()
    expect(tab.locator("div.math mjx-container").first).to_be_visible()


def test_search_finds_a_chapter(tab):
    tab.set_viewport_size(LAPTOP)
    visit(tab, "index")
    tab.locator(".search-button-field:visible").click()
    tab.locator("input[type=search]:visible").fill("Gibbs")
    tab.keyboard.press("Enter")
    expect(tab.locator("#search-results a[href*='02_rbm.html']").first).to_be_visible()


@pytest.mark.parametrize("page", CHAPTERS)
def test_a_chapter_downloads_as_a_notebook(site, pages, page):
    link = pages[site / "book" / f"{page}.html"].find("a", "btn-download-source-button")["href"]
    assert link.endswith(f"{page}.ipynb")
    notebook = nbformat.read(site / "book" / link, as_version=4)
    nbformat.validate(notebook)
    assert "Installs crbm" in next(c.source for c in notebook.cells if c.cell_type == "code")
    assert not re.findall(RAW_MYST, "\n".join(cell.source for cell in notebook.cells))


def test_every_link_inside_the_site_leads_somewhere(pages):
    anchors = {file: {tag["id"] for tag in html.find_all(id=True)} for file, html in pages.items()}
    broken = []
    for file, html in pages.items():
        for link in (urlsplit(tag["href"]) for tag in html.find_all("a", href=True)):
            if not link.scheme:
                target = (file.parent / unquote(link.path)).resolve() if link.path else file
                if not target.is_file() or unquote(link.fragment) not in {
                    "",
                    *anchors.get(target, ()),
                }:
                    broken.append(f"{file.name}: {link.geturl()}")
    assert len(pages) > len(PAGES)
    assert not broken
