"""Both forms of the page, used in a real browser."""

import json
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode

import pytest

from symqn.web.answering import answer
from symqn.web.gallery import description, gallery
from symqn.web.server import PageServer
from tests.support import cli
from tests.support.web_server import running

pytestmark = pytest.mark.slow
PATIENCE = 120_000  # milliseconds, for a loaded machine
LONG_WORK = "#tab=plot&plot.symbol=c&plot.from=100000&plot.to=200000"
IN_A_WORKER = """async (requests) => {
  const worker = new Worker("worker.js", { type: "module" });
  const send = (text) => new Promise((resolve) => {
    worker.onmessage = ({ data }) => JSON.parse(data).progress || resolve(JSON.parse(data));
    worker.postMessage(text);
  });
  await send((await (await fetch("settings.json")).json()).wheel);
  const replies = [];
  for (const request of requests) replies.push(await send(request));
  worker.terminate();
  return replies;
}"""


@pytest.fixture(scope="module")
def playwright():
    module = pytest.importorskip("playwright.sync_api", reason='pip install ".[browser]"')
    if shutil.which("chromium") is None:
        pytest.skip("chromium is not on the PATH")
    module.expect.set_options(timeout=PATIENCE)
    return module


@pytest.fixture(scope="module")
def browser(playwright):
    with playwright.sync_playwright() as driver:
        options = ["--disable-gpu", "--disable-quic"]
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=options)


@pytest.fixture
def expect(playwright):
    return playwright.expect


@pytest.fixture(scope="module")
def url(playwright):
    with running(PageServer(0, "M/M/c")) as server:
        yield server.url


@pytest.fixture
def page(browser):
    """A page that may raise no error, and ask nothing of another machine."""
    page, faults, addresses = browser.new_page(), [], []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda request: addresses.append(request.url))
    yield page
    page.close()
    assert faults == []
    assert [x for x in addresses if not x.startswith("http://127.0.0.1:")] == []


def field(page, name):
    return page.locator(f'[id="{name}"]')


def row(page, name):
    return page.locator("#table tr", has=page.locator("th", has_text=name))


def value(page, name):
    return row(page, name).locator("b")


def test_a_queue_from_the_keyboard_to_a_link(page, url, expect):
    page.goto(url)
    page.select_option("#gallery", "M/M/1")
    expect(value(page, "L (")).to_have_text("2")
    formula = row(page, "L (").locator("td").last.locator("mfrac")
    expect(formula).to_have_text("ρ1−ρ")
    top, bottom = (part.bounding_box() for part in formula.locator("> *").all())
    assert top["y"] + top["height"] <= bottom["y"]
    field(page, "slide.mu").press("End")
    expect(value(page, "L (")).to_have_text("0.25")

    field(page, "set.lambda").fill("-1")
    expect(field(page, "error-set.lambda")).to_contain_text("negative")
    expect(field(page, "set.lambda")).to_have_attribute("aria-invalid", "true")
    field(page, "set.lambda").fill("0,5")
    expect(field(page, "error-set.lambda")).to_contain_text("lambda = '0,5'")
    field(page, "set.lambda").fill("11")
    expect(page.locator("#error-values")).to_be_visible()
    expect(value(page, "L (")).to_have_count(0)
    field(page, "set.lambda").fill("")
    expect(row(page, "L (").locator("td").first).to_contain_text("ρ")
    field(page, "set.lambda").fill("5")
    field(page, "more.measure").select_option(label="the probability of k jobs or more")
    field(page, "more.argument").press("Enter")
    expect(value(page, "k jobs or more")).to_have_text("0.125")

    page.locator("#tab-results").press("ArrowRight")
    expect(page.locator("#plot-answer b")).to_have_text("0.1")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#diagrams-answer svg")).to_have_count(2)
    page.keyboard.press("ArrowRight")
    expect(page.locator("#steps-answer")).to_contain_text("Little")
    page.keyboard.press("Home")
    page.wait_for_url("**/*tab=results*")
    page.reload()
    expect(value(page, "k jobs or more")).to_have_text("0.125")
    expect(page.locator(".stale-formulas")).to_have_count(0)
    page.get_by_role("button", name="Remove").press("Enter")
    expect(field(page, "more.measure")).to_be_focused()


def test_a_call_centre_on_a_phone(page, url, expect):
    """100 calls of 3 minutes in half an hour need 14 agents to answer 80% in 20 seconds."""
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(url)
    field(page, "set.lambda").fill("100/30")
    field(page, "set.mu").fill("1/3")
    page.get_by_role("tab", name="How many servers?").click()
    field(page, "fewest.measure").select_option(label="the share whose service starts within t")
    field(page, "fewest.argument").fill("1/3")
    field(page, "fewest.target").fill("80")
    expect(page.locator("#error-fewest")).to_contain_text("0.8 or 80%")
    field(page, "fewest.target").fill("80%")
    expect(page.locator(".verdict")).to_contain_text("0.88835")
    page.get_by_role("button", name="See all the results").click()
    expect(field(page, "set.c")).to_have_value("14")
    expect(row(page, "P(wait)").locator("td").last).to_contain_text("∑")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_model_in_a_link_stays_text_and_can_be_edited(page, url, expect):
    name = "<img src=x onerror=alert(1)>"
    model = f"# {name}\n[workload]\nkind='closed'\npopulation=2\n[stations.'{name}']\ntime=1\n"
    page.goto(f"{url}#{urlencode({'model': model, 'more': name})}")
    expect(page.locator("h1")).to_have_text(name)
    for tab, place in [("results", "table"), ("diagrams", "diagrams"), ("steps", "steps")]:
        page.click(f"#tab-{tab}")
        expect(page.locator(f"#{place}")).to_contain_text(name)
        assert page.locator("main img").count() == 0
    page.click("#editor > summary")
    page.fill("#file", model + "servers = ")
    expect(page.locator("#error-model")).to_contain_text("ine 7")
    page.fill("#file", model + "servers = 'm'")
    expect(field(page, "slide.m")).to_be_visible()
    expect(page.locator("#error-model")).to_be_hidden()


def test_another_model_opens_at_its_own_values(page, url, expect):
    page.goto(url + "#set.lambda=5")
    expect(field(page, "set.lambda")).to_have_value("5")
    page.select_option("#gallery", "M/M/1")
    expect(value(page, "L (")).to_have_text("2")
    page.fill("#notation", "M[X]/M/1")
    page.get_by_role("button", name="Open it").click()
    expect(page.get_by_role("slider", name="arrival rate of batches")).to_be_visible()
    expect(value(page, "Wq")).to_have_text("0.0854167")


def test_back_returns_to_a_typed_model(page, url, expect):
    typed = "# Mine\n[workload]\nrate = 1\n[stations.a]\nrate = 5\n"
    page.goto(url)
    expect(page.locator("h1")).to_have_text("M/M/c")
    page.click("#editor > summary")
    page.fill("#file", typed)
    page.select_option("#gallery", "M/M/1")  # before the pause after which the text is read
    expect(value(page, "L (")).to_have_text("2")
    page.go_back()
    expect(value(page, "L (")).to_have_text("0.25")
    page.fill("#notation", "M/D/1")
    expect(page.locator("h1")).to_have_text("M/D/1")
    page.go_back()
    expect(page.locator("#file")).to_have_value(typed)
    expect(page.locator("#notation")).to_have_value("")


def stop_long_work(page, url, expect):
    page.goto(url + LONG_WORK)
    expect(page.locator("#busy")).to_contain_text("points")
    page.click("#stop")
    expect(page.locator("#error-plot")).to_contain_text("Stopped")


def test_long_work_shows_progress_and_stops(page, url, expect):
    stop_long_work(page, url, expect)
    page.click("#tab-results")
    field(page, "set.c").fill("1")
    expect(value(page, "L (")).to_have_text("2")


def compare_every_model_with_the_local_answer(page):
    """The page's own worker gives the same digits, except for the models that its menu marks."""
    requests = {}
    for name in (name for group in gallery().values() for name in group):
        starts = {f"set.{x['name']}": x["start"] for x in description(name)["symbols"]}
        requests[name] = json.dumps({"ask": "table", "model": name, **starts})
    replies = page.evaluate(IN_A_WORKER, list(requests.values()))
    for (name, request), reply in zip(requests.items(), replies, strict=True):
        if "(needs symqn" in page.locator(f'#gallery [value="{name}"]').text_content():
            assert "needs the library" in reply["error"]
        else:
            local = json.loads(answer(request))
            assert "rows" in reply, (name, reply)
            assert [x["decimal"] for x in reply["rows"]] == [x["decimal"] for x in local["rows"]]


@pytest.mark.skipif(shutil.which("npm") is None, reason="the export needs npm")
def test_the_static_site(page, expect, tmp_path):
    result = cli("web", "--export", "site/course")
    assert result.exit_code == 0, result.output
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with running(ThreadingHTTPServer(("127.0.0.1", 0), files)) as server:
        url = f"http://127.0.0.1:{server.server_port}/course/"
        page.goto(url + "#set.c=1")
        expect(value(page, "L (")).to_have_text("2")
        expect(row(page, "L (").locator("td").last).to_have_text("ρ1−ρ")
        page.goto(url + "#model=setup")
        expect(value(page, "Wq")).to_have_text("2.5")
        page.goto(url + "#model=join-shortest&set.K=50")
        expect(page.locator("#error-values")).to_contain_text("needs the library numpy")
        compare_every_model_with_the_local_answer(page)
        stop_long_work(page, url, expect)
        page.goto("about:blank")  # or a spare copy of Python would still be loading from the server
