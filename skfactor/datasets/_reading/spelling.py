"""Parse the date in one cell. The `dates` module resolves what remains ambiguous."""

import datetime
import re
import unicodedata
from calendar import monthrange
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple


class ParsedDate(NamedTuple):
    """The fields of a date. A year below 100 lacks its century.

    ====== ==========================================================================
    kind   fields
    ====== ==========================================================================
    Y      year
    Q, M   year, and quarter or month
    D      year, month, day; ``mark`` is "week" if it ends a week that the text names
    range  year and month in which a range of three months ends
    part   year, and a number that is a quarter or a month; ``mark`` joins the two
           and ends in "0" if the number has a leading zero
    triple three numbers in the order written; ``mark`` joins them
    serial days in a spreadsheet's count, or a year and quarter such as 20172
    ====== ==========================================================================

    A quarter or range of a year such as 2021-22 has the later year, and the ``mark``
    "fiscal".
    """

    kind: str
    fields: tuple[int, ...]
    mark: str = ""
    time: int = 0  # seconds after midnight, on the file's clock
    offset: int | None = None  # seconds by which that clock is ahead of UTC, if given


# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}
SEASONS = ("M", "Q", "range")  # the kinds of date that are parts of a year
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_UNITS = (
    dict.fromkeys(["q", "t", "k", "qtr", "quarter", "quart", "quartal"], "q")
    | dict.fromkeys(["trimestre"], "q")
    | dict.fromkeys(["m", "monat", "\u6708"], "m")
    | {"w": "w"}
)
_FILLERS = {"of", "de", "st", "nd", "rd", "th", "er", "to", "\u5e74", "\u65e5"}

# In a shape, Y is a year, n a short number, N a month's name, R a Roman numeral and
# q, m and w the words for quarter, month and week. Each gives its kind, and the order
# in which its numbers are the fields.
_SHAPES = {
    shape: (kind, order)
    for kind, order, shapes in [
        ("Y", (0,), "Y"),
        ("Q", (0, 1), "Yqn Ynq YR YqR"),
        ("Q", (1, 0), "qnY nqY RY RqY qnn nqn"),
        ("M", (0, 1), "Ymn Ynm YN"),
        ("M", (1, 0), "NY Nn mnY"),
        ("W", (0, 1), "Ywn"),
        ("range", (0, 1, 2), "YNN"),
        ("range", (2, 0, 1), "NNY NNn"),
        ("range", (3, 0, 2), "NNNY"),
        ("D", (0, 1, 2), "Ynn YNn Ynmn"),
        ("D", (2, 1, 0), "nNY nNn"),
        ("D", (2, 0, 1), "NnY Nnn"),
        ("part", (0, 1), "Yn"),
        ("part", (1, 0), "nY"),
        ("triple", (0, 1, 2), "nnY nnn"),
    ]
    for shape in shapes.split()
}
_AROUND = re.compile(
    r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? "
    r"| ?(?:\*+|\[yr\d{4}\]|\([epr]\)| [epr])$"
)
# A zone's abbreviation, such as CST, is skipped, since it may be ambiguous.
TIME = re.compile(
    r"(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?:(?P<utc>z|utc)|(?:utc|gmt)?(?P<sign>[+-])(?P<oh>[01]?\d):?(?P<om>\d\d)?"
    r"|[a-z]{2,4}t)?"
)
_WITH_TIME = re.compile(rf"(?P<date>.{{4,}}?)(?:,? |t){TIME.pattern}")
_WHOLE_YEAR = re.compile(
    r"(?<=^\d{4})(?:13|[ -]?m13| q05| a01| annual)$|^annual (?=\d{4}$)"
    r"|(?<=^\d{4}[-/]\d\d) (?:annual|total)$"
)
SPLIT_YEAR = r"(?:fy ?)?(?P<first>[12]\d{3}) ?[-/\u2013] ?(?:[12]\d)?(?P<last>\d\d)"
_FISCAL = re.compile(rf"(?P<before>.*?)\b{SPLIT_YEAR}\b(?P<after>.*)")
# What joins the ends of a range, or the parts of a single date.
_TO = re.compile(r"[-/\u2013~\uff5e]| to ")
_NUMBERED_RANGE = re.compile(
    r"(\d{4}) ?[/ \u5e74] ?(\d\d?)\u6708? ?[-\u2013~\uff5e] ?(\d\d?)"
    r"(?:\.|\u6708\u671f?)?"
)
_ALLOWED = re.compile(r"\w[\w ./:,'\u2013-]*")


def fold(text: str) -> str:
    """Return the text in lower case, without accents or repeated spaces."""
    letters = unicodedata.normalize("NFD", " ".join(text.lower().split()))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=2**14)
def parse_date(text: str, date_format: str | None = None) -> ParsedDate | None:
    """Parse the date in a cell, or return None if it holds none."""
    if date_format is not None:
        try:
            moment = datetime.datetime.strptime(text, date_format)
        except ValueError:
            return None
        time = 3600 * moment.hour + 60 * moment.minute + moment.second
        ahead = moment.utcoffset()
        offset = None if ahead is None else int(ahead.total_seconds())
        return _day(moment)._replace(time=time, offset=offset)
    if not 4 <= len(text) <= 60 or TIME.fullmatch(text):
        return None
    text = _WHOLE_YEAR.sub("", _AROUND.sub("", fold(text)))
    if span := _from_ends(text):
        return span
    if timed := ":" in text and _WITH_TIME.fullmatch(text):
        return _with_time(parse_date(timed["date"]), timed)
    if serial := re.fullmatch(r"(\d{5})[.,](\d+)", text):  # its fraction is its time
        date = _from_digits(serial[1])
        return date and date._replace(time=60 * round(1440 * float(f"0.{serial[2]}")))
    if digits := re.fullmatch(r"(\d{4,8})(?:[.,]0+)?", text):
        date = _from_digits(digits[1])
    else:
        date = _from_numbered_range(text) or _from_words(text) or _from_fiscal(text)
    return date if date and _is_possible(date) else None


def season(text: str) -> tuple[str, int] | None:
    """Return the kind and number of a month, quarter or range that has no year."""
    # M1 and M2 may well be the names of series, and 4-6 may be an age group.
    if re.fullmatch(r"[Mm]\d|\d+ ?\W ?\d+", text):
        return None
    date = parse_date(f"2000 {text}")
    return (date.kind, date.fields[1]) if date and date.kind in SEASONS else None


def code_of(heading: str) -> str:
    """Return the `fold` of a heading, without the label in "TIME_PERIOD:Period"."""
    coded = re.fullmatch(r"([A-Z][A-Z0-9_]*): ?\S.*", heading)
    return fold((coded[1] if coded else heading).replace("_", " "))


def is_split_year(date: ParsedDate) -> bool:
    """Return whether a date could be a fiscal year, such as 2011/12."""
    joined = date.kind == "part" and date.mark[:1] in ("-", "/", "\u2013")
    return joined and (date.fields[0] + 1) % 100 == date.fields[1]


def _day(date: datetime.date) -> ParsedDate:
    return ParsedDate("D", (date.year, date.month, date.day))


def _with_time(date: ParsedDate | None, clock: re.Match[str]) -> ParsedDate | None:
    """Add a match of `TIME` to a date. The hour 24:00 is the end of the day."""
    hour, offset = int(clock["h"]), 0 if clock["utc"] else None
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    if clock["sign"]:
        offset = 3600 * int(clock["oh"]) + 60 * int(clock["om"] or 0)
        offset *= -1 if clock["sign"] == "-" else 1
    seconds = round(float((clock["s"] or "0").replace(",", ".")))
    time = 3600 * hour + 60 * int(clock["m"]) + seconds
    return date._replace(time=time, offset=offset) if date and hour <= 24 else None


def _from_digits(text: str) -> ParsedDate | None:
    """Parse a date without separators: YYYY, YYYYMM, YYYYMMDD or a serial number."""
    year = int(text[:4])
    if len(text) == 5:
        return (
            ParsedDate("serial", (int(text),)) if 10_000 <= int(text) < 80_000 else None
        )
    if len(text) == 7 or year < 1000:
        return None
    rest = tuple(int(text[at : at + 2]) for at in range(4, len(text), 2))
    return ParsedDate(("Y", "part", "D")[len(rest)], (year, *rest), "0")


def _from_numbered_range(text: str) -> ParsedDate | None:
    """Parse a quarter such as 1994/1-3, or a year such as 1994/4-3."""
    months = _NUMBERED_RANGE.fullmatch(text)
    year, first, last = map(int, months.groups()) if months else (0, 0, 0)
    if last == first + 2:
        return ParsedDate("range", (year, last))
    if 0 < last == first - 1 < 12 and text[-1] in ".\u6708":
        return ParsedDate("D", (year + 1, last, monthrange(year + 1, last)[1]))
    return None


def _from_ends(text: str) -> ParsedDate | None:
    """Parse a quarter, week or interval of time that is given by both its ends."""
    for joint in _TO.finditer(text):
        halves = text[: joint.start()].strip(), text[joint.end() :].strip()
        shorter, longer = sorted(map(len, halves))
        if shorter < max(7, longer - 7):
            continue
        start, end = map(parse_date, halves)
        if not start or not end or start.kind != end.kind:
            continue
        if start.time != end.time:
            return start
        if start.kind in ("M", "part"):
            n_months = 12 * (end.fields[0] - start.fields[0]) + end.fields[1]
            return (
                ParsedDate("range", end.fields)
                if n_months - start.fields[1] == 2
                else None
            )
        for order in {"D": [(0, 1, 2)], "triple": [(2, 0, 1), (2, 1, 0)]}.get(
            end.kind, []
        ):
            with suppress(ValueError):
                first, last = (
                    datetime.date(*(date.fields[at] for at in order))
                    for date in (start, end)
                )
                if (last - first).days in (4, 6):
                    return _day(last)._replace(mark="week")
    return None


def _from_fiscal(text: str) -> ParsedDate | None:
    """Parse a quarter of a year that is written as 2021-22."""
    found = _FISCAL.fullmatch(text)
    if found is None or (year := int(found["first"]) + 1) % 100 != int(found["last"]):
        return None
    date = _from_words(f"{found['before']}{year}{found['after']}")
    is_quarter = date and date.kind in ("Q", "range")
    return date._replace(mark="fiscal") if date and is_quarter else None


def _from_words(text: str) -> ParsedDate | None:
    """Parse a date by matching its sequence of words and numbers to `_SHAPES`."""
    if not _ALLOWED.fullmatch(text):
        return None
    shape, numbers = "", []
    for word in re.findall(r"\d+|[^\W\d_]+", text):
        if word.isdecimal():
            if len(word) > 2 and not (len(word) == 4 and 1000 <= int(word) < 3000):
                return None
            shape += "Y" if len(word) == 4 else "n"
            numbers.append(int(word))
        elif word in MONTHS or word in _ROMAN:
            shape += "N" if word in MONTHS else "R"
            numbers.append(MONTHS.get(word) or _ROMAN[word])
        elif word not in _FILLERS:
            shape += _UNITS.get(word, "?")
    if shape not in _SHAPES or (shape == "Y" and not text.endswith("\u5e74")):
        return None
    kind, order = _SHAPES[shape]
    if shape == "nqn" and text[:2].isdecimal():  # 17Q2, as against 2Q17
        order = (0, 1)
    fields = tuple(numbers[at] for at in order)
    if kind == "range":  # 2021 Nov-Jan may begin or end in 2021
        year, first, last = fields
        fits = (last - first) % 12 == 2 and (first < last or shape != "YNN")
        return ParsedDate(kind, (year, last)) if fits else None
    if kind == "W":
        try:
            sunday = datetime.date.fromisocalendar(fields[0], fields[1], 7)
        except ValueError:
            return None
        return _day(sunday)._replace(mark="week")
    joint = re.search(r"\W", text)
    zero = "0" if kind == "part" and re.search(r"\b0\d\b", text) else ""
    return ParsedDate(kind, fields, (joint[0] if joint else "") + zero)


def _is_possible(date: ParsedDate) -> bool:
    """Return whether the quarter, month and day are within their ranges."""
    if date.kind in ("serial", "triple") or is_split_year(date):
        return True
    year, *rest = date.fields
    highest = (4,) if date.kind == "Q" else (12, 31)
    within = all(1 <= n <= limit for n, limit in zip(rest, highest, strict=False))
    return within and year < 3000
