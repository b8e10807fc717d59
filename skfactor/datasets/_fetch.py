"""Download vintages of FRED-MD and FRED-QD, and cache them as ordinary files."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import pandas as pd
from sklearn.utils import Bunch

from skfactor._panel.checks import check_flag, check_integer, check_number, warn
from skfactor._panel.writing import atomic_write
from skfactor.datasets._download import DownloadError, get
from skfactor.datasets._fred import check_month, read_fred
from skfactor.datasets._fred_site import FOLDERS, Address, addresses
from skfactor.datasets._reading.dated_files import dated_files, find_vintage
from skfactor.exceptions import ParsingWarning

_BASE_URL = (
    "https://www.stlouisfed.org/-/media/project/frbstl/stlouisfed/research/fred-md"
)
_MAX_BYTES = 20_000_000  # the size limit of a download; a vintage is under 1 MB
_ARCHIVE_FACTOR = 10  # an archive's size and time limits are this many times larger
_CURRENT_SECONDS = 24 * 3600  # how long the "current" vintage stays cached
_FIRST_PAUSE = 1.0  # seconds before the first retry; the pause then doubles
_MAX_PAUSE = 30.0
_MAX_WAIT = 60.0  # seconds that a server may ask for in all, by Retry-After
_MAX_STALLS = 2  # attempts that may time out, whatever n_retries is
_MAX_LAG_MONTHS = 6  # the longest plausible lag from a vintage's last row to its date
# Warn if the newest vintage ends at least this many months before today.
_STALE_MONTHS = {"md": 4, "qd": 6}


def fetch_fred_md(
    vintage: str = "current",
    *,
    data_home: str | PathLike[str] | None = None,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30.0,
    n_retries: int = 3,
) -> Bunch:
    """Download a vintage of FRED-MD, the monthly US database, or load it from cache.

    The download is tested against a local server, not against the live site.

    Parameters
    ----------
    vintage : str, default="current"
        The month of publication, such as "2024-12". A dated vintage is cached
        permanently. An old one is published in an archive of many vintages, which is
        cached too. "current" means the newest vintage; it is cached for a day, and a
        warning is issued if its data are several months old.
    data_home : str or path, optional
        The cache folder. By default it is given by the environment variable
        ``SKFACTOR_CACHE``, or else is ``~/skfactor_data``. The file is stored unchanged
        as ``fred_md/<vintage>.csv``.
    refresh : bool, default=False
        Whether to download the file even if it is cached.
    base_url : str, optional
        The URL that contains the folders ``monthly`` and ``quarterly``. By default it
        is that of the Federal Reserve Bank of St. Louis.
    timeout : float, default=30.0
        Time limit of one attempt, in seconds. An archive gets ten times as long. An
        attempt ends earlier if the server is silent for a third of ``timeout`` or for
        10 seconds, whichever is longer.
    n_retries : int, default=3
        Number of retries after a broken connection or a server error. A timeout is
        retried only once. A server's ``Retry-After`` is honoured up to a minute in all;
        if it asks for more, the download fails at once.

    Returns
    -------
    Bunch
        ``data``, ``tcodes`` and ``groups``, as from :func:`read_fred`.

    Raises
    ------
    OSError
        If no complete vintage could be downloaded. The cache is then unchanged.

    Notes
    -----
    The addresses are those that other public projects use. A month is looked for as a
    revised file, as an ordinary file, and then in its archive. "current" tries the
    dated names of the last six months before ``current.csv``, which is reported to have
    stopped in September 2025. If that fails and an older copy is cached, the copy is
    used with a warning.

    A download enters the cache only if it arrives whole and reads as a vintage of the
    right frequency and date. You can delete any file in the cache, or put a vintage or
    an archive there yourself.

    References
    ----------
    McCracken and Ng (2016), "FRED-MD: a monthly database for macroeconomic research",
    Journal of Business & Economic Statistics 34(4), 574-589.

    Examples
    --------
    >>> from skfactor.datasets import fetch_fred_md
    >>> vintage = fetch_fred_md("2024-12")  # doctest: +SKIP
    """
    return _fetch("md", vintage, data_home, refresh, base_url, timeout, n_retries)


def fetch_fred_qd(
    vintage: str = "current",
    *,
    data_home: str | PathLike[str] | None = None,
    refresh: bool = False,
    base_url: str | None = None,
    timeout: float = 30.0,
    n_retries: int = 3,
) -> Bunch:
    """Download a vintage of FRED-QD, the quarterly US database, or load it from cache.

    The download is tested against a local server, not against the live site.

    Parameters
    ----------
    vintage : str, default="current"
        The month of publication, such as "2024-12".
    data_home, refresh, base_url, timeout, n_retries : optional
        As in :func:`fetch_fred_md`. The cached file is ``fred_qd/<vintage>.csv``.

    Returns
    -------
    Bunch
        ``data``, ``tcodes`` and ``groups``, as from :func:`read_fred`.

    References
    ----------
    McCracken and Ng (2020), "FRED-QD: a quarterly database for macroeconomic research",
    NBER Working Paper 26872.

    Examples
    --------
    >>> from skfactor.datasets import fetch_fred_qd
    >>> vintage = fetch_fred_qd("2024-12")  # doctest: +SKIP
    """
    return _fetch("qd", vintage, data_home, refresh, base_url, timeout, n_retries)


def _fetch(
    database: str,
    vintage: str,
    data_home: str | PathLike[str] | None,
    refresh: bool,
    base_url: str | None,
    timeout: float,
    n_retries: int,
) -> Bunch:
    """Return a vintage from the cache, downloading it if it is absent or expired.

    If the download fails and an expired copy exists, that copy is used with a warning.
    """
    vintage = check_month(vintage, also="current")
    check_flag("refresh", refresh)
    check_number("timeout", timeout, 0)
    check_integer("n_retries", n_retries, 0)
    base_url = _BASE_URL if base_url is None else base_url
    if not base_url.startswith(("https://", "http://")):
        raise ValueError(f"base_url must be an http(s) address; got {base_url!r}.")
    home = data_home or os.environ.get("SKFACTOR_CACHE") or "~/skfactor_data"
    path = Path(home).expanduser() / f"fred_{database}" / f"{vintage}.csv"

    result = None if refresh else _read_cached(path, database)
    age = 0.0 if result is None else time.time() - path.stat().st_mtime
    if result is None or (vintage == "current" and age >= _CURRENT_SECONDS):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            result = _download(base_url, path, database, timeout, n_retries)
        except DownloadError as error:
            failure = f"Could not download FRED-{database.upper()} {vintage}: {error}"
            if result is None:
                raise OSError(
                    f"{failure} Check the vintage and base_url, or download the file "
                    f"in a browser and save it as {path}."
                ) from None
            days = f"{age / 86400:.0f} days ago"
            warn(f"{failure} Using the copy from {days}.", ParsingWarning)
    if vintage == "current":
        _warn_if_stale(result.data.index[-1], database)
    return result


def _today() -> pd.Period:
    return pd.Period.now("M")


def _warn_if_stale(last: pd.Period, database: str) -> None:
    """Warn if the newest vintage that was found ends several months ago."""
    age = (_today() - last.asfreq("M", "end")).n
    if age >= _STALE_MONTHS[database]:
        warn(
            f"The newest FRED-{database.upper()} that was found ends in {last}, {age} "
            "months ago. Look for a newer vintage on the publisher's site, and fetch "
            "it by its month or read it with read_fred.",
            ParsingWarning,
        )


def _read_cached(path: Path, database: str) -> Bunch | None:
    """Read a vintage from its cached file or a cached archive, or return None."""
    try:
        return read_fred(path)
    except FileNotFoundError:
        pass
    except ValueError as error:
        warn(
            f"The cached {path} is damaged; downloading again. {error}", ParsingWarning
        )
    for archive in sorted(path.parent.glob("*.zip")) if path.stem != "current" else ():
        with suppress(DownloadError):
            return _store(_unzip(archive, path.stem), path, database, path.stem)
    return None


def _download(
    base_url: str, path: Path, database: str, timeout: float, n_retries: int
) -> Bunch:
    """Try each candidate URL in turn, and retry only after transient failures."""
    failures: dict[str, str] = {}  # a URL that failed for each reason
    n_stalls, waited = 0, 0.0
    for address in addresses(database, path.stem, _today()):
        url = f"{base_url.rstrip('/')}/{address.path}"
        for attempt in range(n_retries + 1):
            try:
                content = _get_vintage(url, address, path.parent, timeout)
                return _store(content, path, database, address.vintage)
            except DownloadError as error:
                failure = error
            if failure.permanent:
                break
            n_stalls, waited = n_stalls + failure.stalled, waited + failure.wait
            if attempt == n_retries or n_stalls == _MAX_STALLS or waited > _MAX_WAIT:
                break
            pause = min(_FIRST_PAUSE * 2 ** min(attempt, 5), _MAX_PAUSE)
            time.sleep(max(pause, failure.wait))
        # Most vintages have no revised file, so its URL is a poor hint.
        reason = str(failure).rstrip(".")
        if "-rev-" in failures.setdefault(reason, url):
            failures[reason] = url
        if not failure.permanent:
            break
    raise DownloadError(
        " ".join(f"{url}: {reason}." for reason, url in failures.items())
    )


def _get_vintage(url: str, address: Address, cache: Path, timeout: float) -> bytes:
    """Download a vintage's file, or download and cache its archive and extract it."""
    if not address.path.endswith(".zip"):
        return get(url, timeout, _MAX_BYTES)
    content = get(url, timeout, _MAX_BYTES, _ARCHIVE_FACTOR)
    with _checked_write(content, cache / address.path) as partial:
        if not dated_files([partial]):
            raise ValueError("the archive holds no vintages")
    return _unzip(cache / address.path, address.vintage)


def _unzip(archive: Path, vintage: str) -> bytes:
    """Return the bytes of one vintage in an archive."""
    try:
        with find_vintage(archive, vintage).open() as stream:
            content = stream.read(_MAX_BYTES + 1)
    except ValueError as error:
        raise DownloadError(str(error), permanent=True) from None
    if len(content) > _MAX_BYTES:
        raise DownloadError("the file is too large for a vintage", permanent=True)
    return content


def _store(content: bytes, path: Path, database: str, vintage: str) -> Bunch:
    """Check that the content is the complete vintage, cache it and return it parsed."""
    lines = content.strip().splitlines()
    is_table = content.lstrip(b'\xef\xbb\xbf"').lower().startswith(b"sasdate")
    if is_table and lines[-1].count(b",") < lines[0].rstrip(b",").count(b","):
        raise DownloadError("the download was cut short")
    with _checked_write(content, path) as partial:
        result = read_fred(partial)
        _check_dates(result.data.index, database, vintage)
    return result


@contextmanager
def _checked_write(content: bytes, path: Path) -> Iterator[Path]:
    """Yield a temporary file with the content, then move it to ``path`` atomically.

    If the caller's checks raise an error, the cache is left unchanged.
    """
    with atomic_write(content, path) as partial:
        try:
            yield partial
        except ValueError as error:
            raise DownloadError(str(error), permanent=True) from None


def _check_dates(index: pd.PeriodIndex, database: str, vintage: str) -> None:
    """Raise `DownloadError` unless the frequency and last date fit the vintage."""
    if index.freqstr[0] != database[0].upper():
        raise DownloadError(f"the file is not {FOLDERS[database]}", permanent=True)
    if vintage != "current":
        lag = pd.Period(vintage, "M").ordinal - index[-1].asfreq("M", "end").ordinal
        if not -2 <= lag <= _MAX_LAG_MONTHS:
            raise DownloadError(
                f"the file ends in {index[-1]}, so it is cut short or another vintage"
            )
