import numpy as np
import pytest

from cytobayes import InputError
from cytobayes.analysis.gains import _bend_error, calibrated_settings, gain_at, power_law_gain
from tests.event_cases import beads_alone, from_files, gain_of


def relative(setting):
    """Log gain against the mean of the two runs at 400 V."""
    result = from_files()
    return (
        np.log(gain_at(result, setting).values) - np.log(result.gains().sel(run=["one.fcs", "two.fcs"]).values).mean()
    )


def test_a_calibrated_setting_has_the_scatter_of_its_replicates():
    assert calibrated_settings(from_files()) == [350, 400, 480]
    logs = relative(400.001)
    assert logs.mean() == pytest.approx(0, abs=0.002)
    assert logs.std() == pytest.approx(np.std([-0.01, 0.01], ddof=1) * np.sqrt(1.5), rel=0.15)


@pytest.mark.parametrize("setting", [360, 375, 420, 440, 470])
def test_interpolation_holds_the_truth_where_a_straight_line_in_volts_does_not(setting):
    logs, truth = relative(setting), np.log(gain_of(setting))
    assert abs(logs.mean() - truth) < logs.std() < 0.03
    straight = np.interp(setting, [350, 400, 480], [gain_of(v) for v in (350, 400, 480)])
    assert abs(np.log(straight) - truth) > logs.std()


def test_interpolation_is_less_sure_between_settings_than_at_them():
    result, knots = from_files(), {350: ["low.fcs"], 480: ["high.fcs"]}
    low, middle, high = (np.log(power_law_gain(result, knots, setting).values).std() for setting in (350, 410, 480))
    assert middle > 1.1 * max(low, high)


def test_a_narrow_gap_does_not_vouch_for_the_bend_of_a_wide_one():
    """On one straight line, the error is that of two settings alone until the neighbouring gap is wide enough."""
    at = np.log(300)
    alone, narrow, wide = (
        _bend_error(np.log(volts), 7.5 * np.log(volts), at) for volts in ([200, 400], [200, 400, 500], [200, 400, 700])
    )
    assert narrow == pytest.approx(alone) and wide == pytest.approx(alone / 5)


def test_a_draw_keeps_its_gain_along_the_ridge():
    swept, drawn = gain_at(from_files(), 440, "ridge"), gain_at(from_files(), 440)
    expected = drawn.values.ravel()[swept["sample"].values]
    assert np.allclose(swept.transpose("sample", ...).values, expected[:, None], rtol=1e-3)


def test_settings_that_give_no_gain_are_refused():
    with pytest.raises(InputError, match=r"500 is outside its range \(350 to 480\)"):
        gain_at(from_files(), 500)
    with pytest.raises(InputError, match="states no setting"):
        gain_at(beads_alone(), 400)
    result = from_files()
    apart = {name: name for name in result.record.same_setting}
    with pytest.raises(InputError, match="runs at 400 differ in gain"):
        gain_at(result.recording(same_setting=apart), 420)
