"""The four jobs in Chromium, on real files, to a download whose figures are those of the command line."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pypdf
from playwright.sync_api import expect

import cytobayes
from cytobayes.io.text import value
from cytobayes.model.intervals import Estimate, Range
from tests.page import AS_INSTALLED, choose, download, drop, run, start

MEFL = [792, 2079, 6588, 16471, 47497, 137049, 271647]


def command(*words, folder=None):
    program = [sys.executable, "-m", "cytobayes", *map(str, words), "--json"]
    return json.loads(subprocess.run(program, cwd=folder, env=AS_INSTALLED, capture_output=True, check=True).stdout)


def shown(estimate):
    if "range" in estimate:
        return value(Range(**estimate["range"]))
    return value(Estimate(*(estimate[key] for key in ("mean", "sd", "median", "lower", "upper"))))


def row(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("button", name=name, exact=True))


def keep_only(page, *detectors):
    expect(page.get_by_label(detectors[0], exact=True)).to_be_visible()
    for box in page.locator("#detectors input").all():
        box.set_checked(box.get_attribute("name").removeprefix("detector:") in detectors)


def has_no_flag(page):
    words = page.evaluate(
        "[...document.querySelectorAll('main :is(p, li, dd, td)')].map((x) => x.textContent).join(' ')"
    )
    return len(words) > 500 and not re.search(r"--[a-z]|`cytobayes", words)


def test_an_instrument_with_pasted_values(page, server, data, tmp_path):
    beads = data / "lsrii-sweep/400V.fcs"
    drop(page, "[data-kind=instrument]", beads)
    expect(page.locator(".file")).to_contain_text(re.compile(r"LSRII.*20\d\d-.*8 peaks.*Pacific Blue-A 400", re.DOTALL))
    expect(page.locator("img.peaks")).to_have_js_property("naturalWidth", 1100)
    keep_only(page, "FITC-A", "PE-A")
    page.get_by_label("Bead lot").fill("AF02")
    page.get_by_label("Bead maker's values").fill(
        "\n".join(["Peak\tFITC-A (MEFL)", *(f"{j}\t{x}" for j, x in enumerate(MEFL, 1))])
    )
    page.get_by_label("Operator").fill('Zoë "Z" \\ <b>')
    run(page)

    (table := tmp_path / "lot.csv").write_text("\n".join(map(str, ["FITC-A (MEFL)", *MEFL])))
    printed = command("fit", beads, "--channels", "PE-A,FITC-A", "--assigned", table)
    for name, fit in printed["channels"].items():
        expect(row(page, name)).to_contain_text(shown(fit["answers"]["detection_limit"]))
    page.get_by_role("button", name="FITC-A").press("Enter")
    expect(page.locator(".opened:visible")).to_contain_text(shown(printed["channels"]["FITC-A"]["parameters"]["c[3]"]))
    assert has_no_flag(page)
    assert cytobayes.summary(download(page, "Result file", tmp_path)) == printed
    report = download(page, "Report (PDF)", tmp_path)
    assert 'Zoë "Z" \\ <b>' in " ".join(" ".join(x.extract_text() for x in pypdf.PdfReader(report).pages).split())

    kept = shutil.copytree(server.job_of(page), tmp_path / "copied", ignore=shutil.ignore_patterns(".*"))
    assert command("verify", kept / "result.nc", "--report", report)["passed"]
    assert command(*shlex.split(page.locator("#commands").inner_text())[1:], "--force", folder=kept) == printed

    page.goto(server.root)
    start(page, "Check an instrument")
    page.get_by_label("Bead lot").fill("af02")
    page.keyboard.press("Tab")
    expect(page.get_by_label("Bead maker's values")).to_have_value(re.compile("271647"))
    page.get_by_label("Bead lot").fill("another")
    page.keyboard.press("Tab")
    expect(page.get_by_label("Bead maker's values")).to_have_value("")


def test_two_lots(page, data, tmp_path):
    old, new = data / "rice-lots/AJ01/2018-03-02.fcs", data / "rice-lots/AK02/2018-05-17.fcs"
    start(page, "Compare two bead lots")
    drop(page, "[data-drop=reference]", old)
    drop(page, "[data-drop=candidate]", new)
    expect(page.locator(".badge")).to_have_count(2)
    keep_only(page, "FL2")
    page.get_by_label("Margin").fill("20")
    page.get_by_label("Bead maker's values").fill("FL2 (MEPE)\n531\n1504\n4819\n12506\n36159\n109588\n250892")
    run(page)
    printed = command("compare", old, new, "--channels", "FL2", "--margin", 0.2)
    saved = cytobayes.summary(download(page, "Result file", tmp_path))
    expect(page.locator(".cards")).to_contain_text(printed["verdict"].capitalize())
    assert saved["channels"]["FL2"]["quantities"] == printed["channels"]["FL2"]["quantities"] and has_no_flag(page)
    assert "FL2 (MEPE)" in pd.read_csv(download(page, "The new lot's values", tmp_path))


def test_samples_from_beads_and_from_an_earlier_job(page, server, data, tmp_path):
    beads, cells = (data / f"beads-and-cells/attune_{name}.fcs" for name in ("beads", "cells_medium"))
    start(page, "Put error bars on samples")
    expect(page.get_by_label("Bead maker's values")).to_be_hidden()
    choose(page, "samples", cells)
    choose(page, "calibration", beads)
    keep_only(page, "BL1-A")
    run(page)
    command("fit", beads, "--channels", "BL1-A", "--out", tmp_path / "beads.nc")
    command("events", tmp_path / "beads.nc", cells, "--out", tmp_path / "expected.csv")
    expected = (tmp_path / "expected.csv").read_bytes()
    assert download(page, "attune_cells_medium.csv", tmp_path).read_bytes() == expected and has_no_flag(page)

    page.goto(server.root)
    drop(page, "[data-kind=instrument]", tmp_path / "beads.nc")
    expect(row(page, "BL1-A")).to_be_visible()
    earlier = server.job_of(page).name
    page.goto(server.root)
    drop(page, "[data-kind=samples]", cells)
    page.get_by_label("Or use an earlier job").select_option(earlier)
    run(page)
    assert download(page, "attune_cells_medium.csv", tmp_path).read_bytes() == expected


def test_a_panel_from_a_folder(page, data, tmp_path):
    folder = data / "panels/proteins"
    start(page, "Build a panel")
    page.get_by_label("Choose a folder: Controls").set_input_files(folder)
    choose(page, "samples", folder / "rby.fcs")
    for name in ("beads", "rby"):
        page.locator(f'[id="use:controls/{name}.fcs"]').uncheck()
    expect(page.locator("#unstained")).to_have_value("controls/blank.fcs")
    page.locator('[id="dye:controls/ebfp.fcs"]').fill("EBFP +/- 2")
    run(page)
    controls = [f"EBFP +/- 2={folder / 'ebfp.fcs'}", folder / "eyfp.fcs", folder / "mkate.fcs"]
    printed = command("panel", *controls, "--unstained", folder / "blank.fcs", "--out", tmp_path / "panel.nc")
    command("events", tmp_path / "panel.nc", folder / "rby.fcs", "--out", tmp_path / "expected.csv")
    assert cytobayes.summary(download(page, "Result file", tmp_path)) == printed and has_no_flag(page)
    assert download(page, "rby.csv", tmp_path).read_bytes() == (tmp_path / "expected.csv").read_bytes()
    expect(row(page, "EBFP +/- 2")).to_contain_text("Pacific Blue-A")
    expect(page.locator(".opened img")).to_be_attached()


def test_each_job_runs_on_simulated_files(page, server):
    for number, answer in enumerate(["4 of 4", "Different", "1 of 1", "FITC into PE"]):
        page.goto(server.root)
        page.get_by_role("button", name="Try it on simulated files").nth(number).click()
        expect(page.locator(".cards")).to_contain_text(answer)
        assert "Simulated files" in page.locator("main").inner_text() and has_no_flag(page)
