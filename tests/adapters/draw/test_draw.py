"""The page of `draw`, in a real Chromium."""

import json
import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import gramsim
from tests.support.graphs import make_graph

TRIANGLE = "(a)-[:KNOWS]->(b)-[:KNOWS]->()-[:KNOWS]->(a)"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        # No name resolves, so neither the page nor the browser's own services can reach a host.
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a file and waits for its drawings. The page may log no error, open no dialog and ask for nothing."""
    page, trouble = browser.new_page(viewport={"width": 1300, "height": 950}), []
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.is_navigation_request() or trouble.append(request.url))

    def show(path):
        page.goto(path.as_uri())
        page.locator(".figure:not([data-ready])").first.wait_for(state="detached", timeout=120_000)
        return page

    yield show
    page.close()
    assert trouble == []


def data_of(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])


def click_first_node(page):
    place = page.evaluate("networks.sample.canvasToDOM(networks.sample.getPosition(data.sample.nodes[0].id))")
    page.locator("#sample canvas").click(position=place)


def test_matches_can_be_panned_and_inspected(cli, social, visit, tmp_path):
    pattern = "(p:Person {name: 'Hana'})-[:LIKES]->(m)"
    assert cli("draw", social, pattern, "-o", tmp_path / "page.html").status == 0
    page = visit(tmp_path / "page.html")
    click_first_node(page)
    assert re.search(r"name\s+Hana\b.*", page.inner_text("#details"))
    page.select_option("#sample select", "0")
    assert "Three days above the clouds" in page.inner_text("#details")
    before, box = page.evaluate("networks.sample.getViewPosition()"), page.locator("#sample canvas").bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + box["height"] - 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 120, box["y"] + box["height"] - 20, steps=5)
    page.mouse.up()
    assert page.evaluate("networks.sample.getViewPosition()")["x"] < before["x"]


def test_markup_in_data_stays_text(stored, visit, tmp_path):
    markup = "</script><!--<img src=x onerror=alert(1)>$name"
    nodes = {f"{markup}{i}": ([markup, "AB"[i % 2]], {"name": markup, markup: markup}) for i in range(40)}
    edges = [(f"{markup}{i}", markup, f"{markup}{i + 1}", {markup: [markup]}) for i in range(0, 40, 2)]
    snapshot = gramsim.open(stored(make_graph(nodes, edges)))
    snapshot.draw(f"(`{markup}`)-->(:`{markup}`)", tmp_path / "page.html", sample=1)
    page = visit(tmp_path / "page.html")
    click_first_node(page)
    assert markup in page.inner_text("#details")
    assert markup in page.inner_text("header")
    assert page.locator("img").count() == 0
    assert page.locator("#rules canvas").count() == snapshot.info().rules > 0


def test_a_pattern_without_matches_is_drawn(library, visit, tmp_path):
    gramsim.open(library).draw("?book :sequelOf+ ?book", tmp_path / "page.html")
    assert visit(tmp_path / "page.html").inner_text("#sample small") == "none"


def test_the_sample_holds_real_matches_whatever_the_semantics(social):
    data = data_of(gramsim.open(social).draw(TRIANGLE, semantics="simulation"))
    names = {node["id"]: node["text"] for node in data["sample"]["nodes"]}
    triangles = [{names[node] for node in match["nodes"]} for match in data["sample"]["matches"]]
    assert sorted(map(sorted, triangles)) == [["Ada", "Bola", "Carmen"]] * 3 + [["Ada", "Dmitri", "Farid"]] * 3
    assert "in no match" in data["pattern"]["note"]


@pytest.mark.parametrize(("length", "texts"), [("*2", ["KNOWS", "KNOWS"]), ("*", ["KNOWS *1.."])])
def test_a_short_path_is_drawn_edge_by_edge(social, length, texts):
    html = gramsim.open(social).draw(f"(a {{name: 'Hana'}})-[:KNOWS{length}]->(b {{name: 'Farid'}})")
    assert [edge["text"] for edge in data_of(html)["sample"]["edges"]] == texts


def test_the_default_name_takes_no_file_of_the_users(cli, social, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "social.html").write_text("mine")
    assert cli("draw", social, TRIANGLE).out == "Wrote social-2.html\n"
    assert (tmp_path / "social.html").read_text() == "mine"


@pytest.mark.parametrize(
    "pattern",
    [
        "{ ?a :sequelOf ?b ; :year ?x . ?b :year ?y FILTER(?x + ?y < 3000) }",
        "(a)-[:sequelOf]->(b) WHERE a.year + b.year < 3000",
    ],
)
def test_a_condition_is_never_left_out_of_the_sample(library, pattern):
    with pytest.raises(gramsim.UnsupportedError, match="one pattern"):
        gramsim.open(library).draw(pattern)
