"""Compensated beads are named wherever they are used, and decide nothing."""

import html
from concurrent.futures import ThreadPoolExecutor

import pytest

import cytobayes
from cytobayes.io.fcs import read_fcs
from cytobayes.io.fcs_writer import write_fcs
from tests.batches.days import QUICK, day, write_day
from tests.cases import DIGITAL, table

OPTIONS = {"channel": "FITC-A", "engine": "stanli", **QUICK}


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def page(stored, folder):
    return " ".join(html.unescape(cytobayes.report(stored, folder / "r.html").read_text(encoding="utf-8")).split())


def test_inspect_names_it_and_not_a_matrix_that_is_only_stored(data):
    found = cytobayes.inspect(data / "faults/one-lot-compensated.fcs")
    marks = {channel["name"]: channel["compensated"] for channel in found["channels"]}
    assert found["compensated"] and (marks["FITC-A"], marks["FSC-A"], marks["Time"]) == (True, False, False)
    assert codes(found)[0] == "compensated" and "$COMP" in found["warnings"][0]["message"]
    for name in ("faults/one-lot-raw.fcs", "panels/antibodies"):
        path = next((data / name).glob("*.fcs"), data / name)
        found = cytobayes.inspect(path)
        assert "SPILL" in read_fcs(path).keywords and not found["compensated"] and "compensated" not in codes(found)


def test_a_fit_its_report_and_its_events_name_it(data, tmp_path):
    result = cytobayes.fit(data / "faults/one-lot-compensated.fcs", **OPTIONS)
    assert codes(result.summary()).count("compensated") == 1
    assert "FITC-A is compensated in one-lot-compensated.fcs: the keyword $COMP" in page(result, tmp_path)
    warnings = cytobayes.events(result, data / "faults/one-lot-raw.fcs").warnings
    assert [notice.message[:19] for notice in warnings if notice.code == "compensated"] == ["The calibration was"]


def test_one_lot_is_not_called_two(data, tmp_path):
    comparison = cytobayes.compare(*(data / f"faults/one-lot-{how}.fcs" for how in ("raw", "compensated")), **OPTIONS)
    summary = comparison.summary()
    assert summary["verdict"] == "inconclusive" and "compensated" in codes(summary)
    assert {row["verdict"] for row in summary["quantities"].values()} == {None}
    assert "In the candidate: FITC-A is compensated" in page(comparison, tmp_path)


def test_only_a_channel_that_lost_something_is_warned_of(tmp_path):
    source = read_fcs(write_day(tmp_path / "day.fcs", 0))
    names = {"FITC-A": "FL1", "PE-A": "FL2"}
    columns = {names.get(channel.name, channel.name): source.column(channel) for channel in source.channels}
    columns["FL2"] -= 0.1 * columns["FL1"]
    write_fcs(tmp_path / "mixed.fcs", columns, keywords={"$DFC1TO2": "10", "@CYTOMETERID": "A1"})
    spared, mixed = (cytobayes.fit(tmp_path / "mixed.fcs", **OPTIONS | {"channel": name}) for name in ("FL1", "FL2"))
    assert "compensated" not in codes(spared.summary()) and not spared.peak_set.runs[0].compensated
    assert "it has lost 10 % of FL1" in mixed.warnings[0].message and mixed.peak_set.runs[0].compensated


def test_a_table_that_flowjo_compensated_gets_no_verdict():
    lots = [table(*DIGITAL[:2], [1], seed=seed).rename(columns={"signal": "Comp-FITC-A"}) for seed in (1, 2)]
    summary = cytobayes.compare(*lots, **OPTIONS | {"channel": "Comp-FITC-A"}).summary()
    assert summary["verdict"] == "inconclusive" and "compensated" in codes(summary)


@pytest.mark.parametrize("raw_days", [4, 0])
def test_a_batch_marks_no_day_that_compensation_moved(tmp_path, raw_days):
    for number in range(4 - raw_days, 5):
        mixed = {"gain": 0.82, "DFC1TO2": "2"} if number == 4 else {}
        write_day(tmp_path / f"{day(number)}.fcs", number, **mixed)
    with ThreadPoolExecutor(1) as here:
        done = cytobayes.batch({"inputs": tmp_path, **OPTIONS}, tmp_path / "out", executor=here)
    brightness = done.table.query("quantity == 'brightness'")
    assert brightness["compensated"].tolist() == [False] * raw_days + [True]
    assert brightness["expected"].notna().tolist() == [True] * raw_days + [False] and not done.moved
    assert codes(done.summary()) == ["compensated"] and day(4) in done.notices[0].message
    assert "Compensated groups were not judged" in str(done) and "enough days" not in str(done)
    assert "FITC-A, compensated" in (tmp_path / "out/charts.html").read_text(encoding="utf-8")
