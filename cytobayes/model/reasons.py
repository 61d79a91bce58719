"""Why a peak, or a whole run, was left out, or a verdict withheld. The words are in `messages/reasons.toml`."""

import re

from cytobayes.messages import Message, catalogue


class Reason(Message):
    """Compare it with the constants below. A result file holds its words, so those may never change."""

    @classmethod
    def recorded(cls, words: str) -> "Reason":
        """The reason that a result file states in these words."""
        for key, template in catalogue().items():
            pattern = key.startswith("reason-") and re.sub(r"\\{(\w+)\\}", r"(?P<\1>.+)", re.escape(template))
            if pattern and (match := re.fullmatch(pattern, words, re.DOTALL)):
                return cls(key, **match.groupdict())
        raise ValueError(f"{words!r} is no known reason")


def pulse_clipped(height_channel: str) -> Reason:
    return Reason("reason-pulse_clipped", channel=height_channel)


# Of a peak.
SATURATED = Reason("reason-saturated")
COMPRESSED = Reason("reason-compressed")
CLIPPED = Reason("reason-clipped")
MERGED = Reason("reason-merged")
MERGED_EVERYWHERE = Reason("reason-merged_everywhere")
TOO_WIDE = Reason("reason-too_wide")
NOT_ONE_PEAK = Reason("reason-not_one_peak")
NARROWER_THAN_BINS = Reason("reason-narrower_than_bins")
FEW_EVENTS = Reason("reason-few_events")
ALL_EQUAL = Reason("reason-all_equal")
NO_SPREAD = Reason("reason-no_spread")
OUT_OF_ORDER = Reason("reason-out_of_order")
ABOVE_RANGE = Reason("reason-above_range")
NOT_FOUND = Reason("reason-not_found")

# Of a run, and so of its peaks.
NO_BEADS = Reason("reason-no_beads")
ONE_POPULATION = Reason("reason-one_population")
TWO_POPULATIONS = Reason("reason-two_populations")
DARK_BEADS = Reason("reason-dark_beads")
MIXED_SIZES = Reason("reason-mixed_sizes")
NO_FLUORESCENCE = Reason("reason-no_fluorescence")
ONLY_NOISE = Reason("reason-only_noise")
OTHER_SPACING = Reason("reason-other_spacing")
FEW_PEAKS = Reason("reason-few_peaks")
NO_PEAK_IN_TABLE = Reason("reason-no_peak_in_table")
NO_USABLE_PEAK = Reason("reason-no_usable_peak")
NO_SHARED_PEAK = Reason("reason-no_shared_peak")
NO_BEADS_AT_SETTING = Reason("reason-no_beads_at_setting")
LONE_LED_LEVEL = Reason("reason-lone_led_level")
CONFLICT = Reason("reason-conflict")
NOT_BEADS = Reason("reason-not_beads")

# Of a comparison's verdict on one quantity.
ONLY_BOUNDED = Reason("reason-only_bounded")
NONLINEAR = Reason("reason-nonlinear")
OTHER_ILLUMINATION = Reason("reason-other_illumination")
ALIGNMENT_OR_FLOW = Reason("reason-alignment_or_flow")
COMPENSATED = Reason("reason-compensated")
