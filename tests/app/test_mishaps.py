"""Bad files, and work that is cut short."""

import re
import shutil

import psutil
from playwright.sync_api import expect

from tests.page import Server, choose, download, drop, open_page, run, start

MARKUP = '<img src=x onerror=alert(1)> {{7*7}} "a" #b?%20&amp;.fcs'


def refusal(page):
    return page.locator("main > [role=alert]:not([hidden])")


def fitting(page):
    page.locator("#run").click()
    expect(page.locator("#step")).to_contain_text(re.compile(r"Fitting the detectors: \d of 18"))


def test_cells_dropped_as_beads_and_a_truncated_file(page, data, tmp_path):
    beads = data / "lsrii-sweep/400V.fcs"
    (cut := tmp_path / "cut.fcs").write_bytes(beads.read_bytes()[:50_000])
    start(page, "Check an instrument")
    page.locator("#run").click()
    expect(refusal(page)).to_contain_text("“Bead files”: it has no file to use")
    choose(page, "beads", data / "panels/proteins/blank.fcs")
    expect(page.locator(".file")).to_contain_text("No set of bead peaks")
    expect(page.locator("img.peaks")).to_be_visible()
    page.locator("#run").click()
    expect(refusal(page)).to_contain_text(re.compile("blank.fcs: .*not beads.*“Put error bars on samples”", re.DOTALL))
    assert "--" not in refusal(page).inner_text()
    page.get_by_label("blank.fcs").uncheck()
    choose(page, "beads", cut)
    expect(page.locator(".file .grave")).to_contain_text("cut.fcs: it is truncated")
    page.locator("#run").click()
    expect(refusal(page)).to_contain_text("cut.fcs: it is truncated")


def test_a_name_with_markup_and_a_corrected_blank(page, server, data, tmp_path):
    original = shutil.copy(data / "faults/three-labelled-peaks.fcs", tmp_path / MARKUP)
    drop(page, "h1", original)
    expect(page.locator(".file strong")).to_have_text(MARKUP)
    before = page.locator("img.peaks").get_attribute("src")
    page.get_by_label("Blank", exact=False).last.select_option("labelled")
    expect(page.locator("img.peaks")).not_to_have_attribute("src", before)
    page.get_by_label("Comment").fill("</p><script>alert(2)</script>")
    run(page)
    expect(page.locator("h1 + p")).to_contain_text(f"{MARKUP} · ")
    expect(page.locator("#commands")).to_contain_text("--no-blank")
    assert download(page, "Report (PDF)", tmp_path).read_bytes().startswith(b"%PDF")
    finished = server.job_of(page)
    page.get_by_role("button", name="Change and run again").click()
    expect(page.get_by_label("Comment")).to_have_value("</p><script>alert(2)</script>")
    assert server.job_of(page) != finished and (finished / "result.nc").exists()
    page.goto(server.root)
    expect(page.locator("td", has_text=MARKUP).first).to_be_visible()
    assert original.read_bytes() == (data / "faults/three-labelled-peaks.fcs").read_bytes()


def test_a_cancel_a_killed_worker_a_restart_and_a_reload(browser, data, tmp_path):
    with Server(tmp_path, data / "stanford-lsrii/beads.fcs") as server:
        page = open_page(browser, server.address)
        expect(page.locator(".badge")).to_have_text("8 peaks")
        page.get_by_label("Operator").fill("Kept")
        fitting(page)
        processes = psutil.Process(server.process.pid).children(recursive=True)
        page.get_by_role("button", name="Cancel").click()
        expect(refusal(page)).to_contain_text("You cancelled")
        assert psutil.wait_procs(processes, timeout=1)[0] and not (server.job_of(page) / "result.nc").exists()

        fitting(page)
        for worker in server.workers():
            worker.kill()
        expect(refusal(page)).to_contain_text("The work stopped before it was done")

        fitting(page)
        job, processes = page.url.rpartition("/")[2], psutil.Process(server.process.pid).children(recursive=True)
        server.process.kill()
        expect(page.locator("#trouble")).to_contain_text("cytobayes does not answer")
        left = psutil.wait_procs(processes, timeout=30)[1]
        assert all(process.status() == psutil.STATUS_ZOMBIE for process in left) and page.faults == []

    with Server(tmp_path) as server:
        page = open_page(browser, server.address)
        page.get_by_role("link", name="Check an instrument").click()
        expect(refusal(page)).to_contain_text("closed down while this job was running")
        expect(page.get_by_label("Operator")).to_have_value("Kept")
        fitting(page)
        page.reload()
        (second := page.context.new_page()).goto(f"{server.root}/jobs/{job}")
        for tab in (page, second):
            expect(tab.locator(".cards")).to_contain_text("18 of 18")

    (tmp_path / job / "report.pdf").unlink(missing_ok=True)
    with Server(tmp_path) as server:
        page = open_page(browser, server.address)
        page.get_by_role("row", name="18 of 18").get_by_role("link").click()
        assert download(page, "Report (PDF)", tmp_path).read_bytes().startswith(b"%PDF") and page.faults == []


def test_an_entry_made_as_soon_as_its_field_shows_is_kept(page):
    """On a busy computer the script is slow to come. A field that showed before it would be heard by nothing."""
    start(page, "Check an instrument")
    held = []
    page.route("**/page.js", lambda route: held.append(route), times=1)
    page.reload(wait_until="commit")
    while not held:
        page.wait_for_timeout(50)
    page.wait_for_timeout(500)
    assert not page.locator("main").count()
    held[0].continue_()
    page.locator("#blank").select_option("labelled")
    with page.expect_navigation():
        page.locator("#run").click()
    expect(refusal(page)).to_contain_text("it has no file to use")
    assert page.locator("#blank").input_value() == "labelled"
