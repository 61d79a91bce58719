"""The catalogue of messages against the code that uses it."""

import ast
import pickle
import re
import tomllib
from string import Formatter

import pytest

import cytobayes
from cytobayes.errors import Notice
from cytobayes.messages import Message, catalogue, reworded
from cytobayes.model import reasons
from tests.conftest import ROOT

PACKAGE = ROOT / "cytobayes"
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def templates(key):
    entry = catalogue()[key]
    return [entry] if isinstance(entry, str) else [entry["cause"], entry["remedy"]]


def fields(key):
    names = (name for text in templates(key) for _, name, _, _ in Formatter().parse(text) if name)
    return {re.match(r"\w+", name)[0] for name in names if not name.startswith(("--", "cytobayes "))}


def calls(*names):
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and re.fullmatch("|".join(names), ast.unparse(node.func)):
                yield f"{path.relative_to(PACKAGE)}:{node.lineno}", node


def test_every_key_has_its_sentence_and_every_number_in_it():
    checked = 0
    for place, call in calls("Message", "Reason", r"Notice\.of", r"\w+Error\.of"):
        keys = [call.args[0].body, call.args[0].orelse] if isinstance(call.args[0], ast.IfExp) else call.args[:1]
        for key in (key.value for key in keys if isinstance(key, ast.Constant)):
            given = {keyword.arg for keyword in call.keywords}
            assert key in catalogue() and (None in given or fields(key) <= given), (place, key)
            assert isinstance(catalogue()[key], dict) == ast.unparse(call.func).endswith("Error.of"), (place, key)
            checked += 1
    assert checked > 20


def test_every_sentence_is_used_and_stands_once():
    keys = [key for path in (PACKAGE / "messages").glob("*.toml") for key in tomllib.loads(path.read_text("utf-8"))]
    used = {node.value for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert len(keys) == len(set(keys)) and [key for key in keys if key not in used] == []


@pytest.mark.parametrize("audience", ["python", "page"])
def test_no_flag_reaches_another_audience(audience):
    class Anything(str):
        __format__ = __repr__ = lambda self, *_: "x"
        __getattr__ = __getitem__ = lambda self, _: self

    for key, entry in catalogue().items():
        message = Message(key, **dict.fromkeys(fields(key), Anything("x")))
        for part in ("cause", "remedy") if isinstance(entry, dict) else (None,):
            assert not re.search(r"--[a-z]|`cytobayes [a-z]", message.worded(audience, part)), key
            assert reworded(message.worded("command line", part), audience) == message.worded(audience, part), key


def test_a_reason_is_read_back_from_its_words():
    known = [reason for reason in vars(reasons).values() if isinstance(reason, reasons.Reason)]
    for reason in (*known, reasons.pulse_clipped("B [1], {x}-H")):
        assert reasons.Reason.recorded(str(reason)) == reason == pickle.loads(pickle.dumps(reason))


def test_a_refusal_and_a_warning_are_worded_for_each_audience(monkeypatch):
    entry = {"cause": "{names:some} differ by {gap:.0%}", "remedy": "Use {--model full}, or {cytobayes doctor}."}
    monkeypatch.setitem(catalogue(), "trial-one", entry)
    monkeypatch.setitem(catalogue(), "trial-two", "Give {--no-blank}: {why}.")
    error = pickle.loads(pickle.dumps(cytobayes.InputError.of("trial-one", "a.fcs", names=[*"{}--x"], gap=0.25)))
    assert (error.code, error.finding.values["gap"], error.cause) == (
        "trial",
        0.25,
        "{, }, -, - and 1 more differ by 25%",
    )
    assert error.remedy == "Use --model full, or `cytobayes doctor`."
    assert error.worded("python").endswith("Use `model='full'`, or `cytobayes.doctor()`.")
    assert error.worded("page").endswith("Use the command line's “model: full”, or the command line's “doctor”.")
    assert Notice.of("trial-two", why=reasons.SATURATED).worded("python") == "Give `blank=False`: saturated."
    monkeypatch.setitem(catalogue(), "trial-three", "Give {--blank}.")
    worded = [Notice.of("trial-three").worded(audience) for audience in ("command line", "python")]
    assert worded == ["Give --blank.", "Give `blank=True`."]


def test_no_sentence_is_built_outside_the_catalogue():
    written = [place for place, call in calls(r"\w*InputError", "PeakError", "Notice") if len(call.args) > 1]
    assert [place.partition(":")[0] for place in written] == ["analysis/lots/caveats.py"]  # rewraps a finding
