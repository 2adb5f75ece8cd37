"""XML Schema's durations: their values and order, and their arithmetic with dates and times."""

import re
from fractions import Fraction
from typing import NamedTuple

from ....grammar_engine.values.calendar import DAY
from .moments import Moment, after_months, moment_text, parse_moment, seconds_text
from .terms import XSD, Term

DURATION, DAY_TIME, YEAR_MONTH = (f"^^{XSD}{name}" for name in ("duration", "dayTimeDuration", "yearMonthDuration"))

_MONTHS = r"(?:(?P<Y>\d{1,18})Y)?(?:(?P<M>\d{1,18})M)?"
_SECONDS = (
    r"(?:(?P<D>\d{1,18})D)?"
    r"(?:T(?=.)(?:(?P<h>\d{1,18})H)?(?:(?P<m>\d{1,18})M)?(?:(?P<s>\d{1,18}(?:\.\d{0,100})?|\.\d{1,100})S)?)?"
)
DURATION_FORMS = {
    space: re.compile(f"-?P(?=.){form}", re.ASCII)
    for space, form in ((DURATION, _MONTHS + _SECONDS), (DAY_TIME, _SECONDS), (YEAR_MONTH, _MONTHS))
}
_ORIGINS = [
    moment.instant
    for month in ("1696-09", "1697-02", "1903-03", "1903-07")  # XML Schema's four, which the months' lengths set apart
    if (moment := parse_moment(month, f"^^{XSD}gYearMonth"))
]
_DATETIME, _DATE, _TIME = (f"^^{XSD}{name}" for name in ("dateTime", "date", "time"))
_WIDEST_ZONE = 14 * 3600


class Duration(NamedTuple):
    space: str
    months: int
    seconds: Fraction

    def negated(self) -> "Duration":
        return Duration(self.space, -self.months, -self.seconds)

    def length(self, origin: Fraction = _ORIGINS[0]) -> Fraction:
        """How many seconds it lasts from an instant on."""
        return self.seconds + after_months(origin, self.months) - origin if self.months else self.seconds

    def term(self) -> Term | None:
        """Its canonical literal; None where its space cannot hold it, or months and seconds have different signs."""
        if self.months * self.seconds < 0 or {DAY_TIME: self.months, YEAR_MONTH: self.seconds}.get(self.space):
            return None
        (years, months), (minutes, seconds) = divmod(abs(self.months), 12), divmod(abs(self.seconds), 60)
        days, hours = divmod(minutes // 60, 24)
        day = "".join(f"{count}{unit}" for count, unit in ((years, "Y"), (months, "M"), (days, "D")) if count)
        time = "".join(f"{count}{unit}" for count, unit in ((hours, "H"), (minutes % 60, "M")) if count)
        time += f"{seconds_text(seconds)}S" if seconds else ""
        text = day + (time and f"T{time}") or ("0M" if self.space == YEAR_MONTH else "T0S")
        return Term(f"{'-' * (self.months < 0 or self.seconds < 0)}P{text}", self.space)


def parse_duration(text: str, space: str) -> Duration | None:
    """The value of a lexical form, or None where it is ill-formed."""
    found = DURATION_FORMS[space].fullmatch(text)
    if found is None:
        return None
    counts = found.groupdict()
    years, months, days, hours, minutes = (int(counts.get(unit) or 0) for unit in "YMDhm")
    seconds = Fraction(counts.get("s") or 0) + (DAY * days + 3600 * hours + 60 * minutes)
    duration = Duration(space, 12 * years + months, seconds)
    return duration.negated() if text[0] == "-" else duration


def compare_durations(left: Duration, right: Duration) -> int | None:
    """-1, 0 or 1; None where it depends on how long the months are, as with P1M and P30D."""
    if left.months == right.months:
        return (left.seconds > right.seconds) - (left.seconds < right.seconds)
    gaps = [left.length(origin) - right.length(origin) for origin in _ORIGINS]
    return 1 if min(gaps) > 0 else -1 if max(gaps) < 0 else None


def added(left: object, right: object) -> Term | None:
    """The sum of two durations, or of a duration and a date or a time; None for any other values."""
    if isinstance(left, Duration) and isinstance(right, Duration):
        space = left.space if left.space == right.space else DURATION
        return Duration(space, left.months + right.months, left.seconds + right.seconds).term()
    moment, duration = (left, right) if isinstance(left, Moment) else (right, left)
    if not isinstance(moment, Moment) or not isinstance(duration, Duration) or not _has_arithmetic(moment):
        return None
    if moment.space == _TIME and duration.space == YEAR_MONTH:
        return None
    local = after_months(moment.instant + 60 * (moment.offset or 0), duration.months) + duration.seconds
    return Term(moment_text(local, moment.offset, moment.space), moment.space)


def subtracted(left: object, right: object) -> Term | None:
    """A value less a duration, or the time between two moments of one type that both have a zone or both lack it."""
    if isinstance(right, Duration):
        return added(left, right.negated())
    if not isinstance(left, Moment) or not isinstance(right, Moment) or not _has_arithmetic(left):
        return None
    if left.space != right.space or (left.offset is None) != (right.offset is None):
        return None
    return Duration(DAY_TIME, 0, left.instant - right.instant).term()


def adjusted(moment: object, zone: object) -> Term | None:
    """ADJUST: the same instant in another zone or, where it had none, the same time of day in that zone."""
    if not isinstance(moment, Moment) or not isinstance(zone, Duration):
        return None
    if zone.months or zone.seconds % 60 or abs(zone.seconds) > _WIDEST_ZONE:
        return None
    local = moment.instant + (0 if moment.offset is None else zone.seconds)
    return Term(moment_text(local, zone.seconds // 60, moment.space), moment.space)


def _has_arithmetic(moment: Moment) -> bool:
    return moment.space in (_DATETIME, _DATE, _TIME)
