from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, field_validator

from cytobayes.errors import InputError
from cytobayes.io import size_limits
from cytobayes.io.config import read_config, validate


class Closed(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Gate(Closed):
    lower: float = 0
    upper: float = 1


class Tube(Closed):
    file: Path
    gain: float = Field(1, gt=0)
    gate: Gate | None = None

    @field_validator("file")
    @classmethod
    def beside_the_config(cls, file, info):
        return info.context["folder"] / file


class Settings(Closed):
    channel: str = ""
    strict: bool = False
    runs: list[Tube] = []
    gates: dict[str, float | Gate] = {}
    window: Gate = Field(Gate(), alias="time-window")


CLEAN = 'channel = "Grün-A"\n\n[[runs]]\nfile = "día 1.fcs"\ngain = 2.5\n'


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "fit.toml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "fit.toml", Settings)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_saved_forms(load, tmp_path, encoding, newline):
    read = load(CLEAN.replace("\n", newline), encoding)
    assert (read.channel, read.runs[0].file, read.runs[0].gain) == ("Grün-A", tmp_path / "día 1.fcs", 2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('chanel = "a"', r"chanel is not a known key. Did you mean channel\?"),
        ('CHANNEL = "a"', "Did you mean channel"),
        (CLEAN + '[[runs]]\nfiel = "b"', r"runs\[2\].fiel is not a known key.*Did you mean file"),
        (CLEAN + "gate = {uper = 2}", r"runs\[1\].gate.uper .*Did you mean upper"),
        ("[gates.FSC]\nlowr = 1", r"toml: gates.FSC.lowr is not a known key. Did you mean lower\?$"),
        ("[time_window]", "Did you mean time-window"),
        ("[time-window]\nlowe = 1", "Did you mean lower"),
        (CLEAN + "strict = true", "strict belongs at the top"),
        ("gain = 2", r"gain belongs under \[runs\]"),
        ("xyz = 1", "The keys here are: channel, strict"),
        ("[[runs]]", r"runs\[1\].file is missing"),
        (CLEAN.replace("2.5", "-1"), r"runs\[1\].gain should be greater than 0 \(it is -1\)"),
        (CLEAN.replace("2.5", "2,5"), "line 5 .*decimal point"),
        (CLEAN.replace("2.5", '"2,5"'), "decimal point"),
        ("channel = \u201cFITC\u201d", "line 1 .*curly quotes"),
        ("channel = FITC", "in quotes"),
        ("strict = True", "lower case"),
        ("strict = true\nstrict = false", "once"),
        (r'channel = "C:\Users\me\beads.fcs"', "forward slashes"),
        (r'channel = "data\new\beads.fcs"', "forward slashes"),
        (r'channel = "data\tube1.fcs"', "forward slashes"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[-30:],
)
def test_messages(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_proper_backslashes_pass(load):
    assert load(r"""channel = 'C:\new\beads.fcs' # not "C:\beads.fcs" """).channel == r"C:\new\beads.fcs"
    assert load(r'channel = "C:\\new\\beads.fcs"').channel == r"C:\new\beads.fcs"


def test_a_mapping_is_checked_like_a_file():
    assert validate({"runs": [{"file": "a"}]}, Settings, "options").runs[0].file == Path("a")
    with pytest.raises(InputError, match=r"options: strikt .* strict"):
        validate({"strikt": True}, Settings, "options")


def test_size_limit(load):
    with pytest.raises(InputError, match="limit"):
        load("#" * (size_limits.MAX_CONFIG_BYTES + 1))


@given(at=st.integers(0, len(CLEAN)), patch=st.text("\"'[]{}=.,\\\n\0 a1", max_size=4))
def test_damage_gives_a_result_or_a_refusal(load, at, patch):
    try:
        assert isinstance(load(CLEAN[:at] + patch + CLEAN[at + 1 :]), Settings)
    except InputError as error:
        assert "fit.toml" in str(error) and error.remedy
