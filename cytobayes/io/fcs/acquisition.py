"""What the keywords say of the date and time of the acquisition."""

import re
from datetime import date, datetime, time

from cytobayes.io.fcs.text import Keywords

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LOCAL_MONTHS = {"MRZ": "MAR", "MÄR": "MAR", "MAI": "MAY", "OKT": "OCT", "DEZ": "DEC"}


def acquired(keywords: Keywords) -> str:
    """The start, by the instrument's clock, in ISO 8601; empty where the date is missing or ambiguous."""
    try:
        return datetime.fromisoformat(keywords.get("$BEGINDATETIME", "")).isoformat(timespec="seconds")[:19]
    except ValueError:
        days = possible_dates(keywords.get("$DATE", ""))
        return datetime.combine(days[0], _time(keywords.get("$BTIM", ""))).isoformat() if len(days) == 1 else ""


def possible_dates(text: str) -> list[date]:
    """Every day that a $DATE may mean. The standard has dd-mmm-yyyy or dd-mmm-yy; all else is a writer's own habit."""
    parts = re.findall(r"\d{1,4}|[^\W\d]+", text.upper()[:40])[:3]
    if len(parts) < 3:
        return []
    if len(parts[0]) == 4 and parts[0].isdigit():
        orders = ["ymd"]
    elif not (parts[0] + parts[1]).isdigit():
        orders = ["mdy" if parts[0].isalpha() else "dmy"]
    else:  # nobody puts the month first between full stops
        orders = ["dmy"] if "." in text else ["dmy", "mdy"]
        orders += ["ymd"] if len(parts[0]) == 2 and len(parts[2]) <= 2 else []
    days = (_date(*(parts[order.index(letter)] for letter in "ymd")) for order in orders)
    return sorted(set(filter(None, days)))


def _date(year: str, month: str, day: str) -> date | None:
    try:
        number = _MONTHS.index(_LOCAL_MONTHS.get(month[:3], month[:3])) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) > 2 else 1900 if int(year) >= 80 else 2000
        return date(century + int(year), number, int(day))
    except ValueError:
        return None


def _time(text: str) -> time:
    clock = re.match(r"(\d\d?):(\d\d?)(?::(\d\d?))?", text)
    if not clock:
        return time()
    hour, minute, second = (int(part or 0) for part in clock.groups())
    if text.upper().endswith(("AM", "PM")):
        hour = hour % 12 + (12 if text.upper().endswith("PM") else 0)
    return time(hour, minute, second) if hour < 24 and minute < 60 and second < 60 else time()
