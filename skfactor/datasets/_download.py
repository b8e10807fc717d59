"""Download one URL, with limits on time and size."""

import datetime
import email.utils
import http.client
import time
import urllib.error
import urllib.request

# These limits are our own choices. The "patience" is the number of seconds for which a
# server may be silent. After that, the transfer must also average the minimum rate.
_MIN_PATIENCE = 10.0  # seconds; a third of the timeout if that is longer
_MIN_BYTES_PER_SECOND = 1000


class DownloadError(Exception):
    """A download attempt failed.

    ``permanent`` is true if a retry would fail too, and ``stalled`` if the attempt ran
    out of time. ``wait`` is the pause that the server asks for, in seconds.
    """

    def __init__(
        self,
        reason: str,
        *,
        permanent: bool = False,
        stalled: bool = False,
        wait: float = 0.0,
    ) -> None:
        super().__init__(reason)
        self.permanent, self.stalled, self.wait = permanent, stalled, wait


def get(url: str, timeout: float, max_bytes: int, scale: int = 1) -> bytes:
    """Return the body of the response, or raise `DownloadError`.

    ``scale`` multiplies the limits on time and size, but not the patience.
    """
    request = urllib.request.Request(url, headers={"User-Agent": "skfactor"})
    patience = min(timeout, max(_MIN_PATIENCE, timeout / 3))
    start, content = time.monotonic(), bytearray()
    too_large = DownloadError("the answer is too large", permanent=True)
    try:
        with urllib.request.urlopen(request, timeout=patience) as response:
            if (response.length or 0) > scale * max_bytes:
                raise too_large
            while chunk := response.read1(2**16):
                content += chunk
                if len(content) > scale * max_bytes:
                    raise too_large
                allowed = max(patience, len(content) / _MIN_BYTES_PER_SECOND)
                if time.monotonic() - start > min(allowed, scale * timeout):
                    raise TimeoutError
            if response.length:  # Fewer bytes arrived than Content-Length announced.
                raise DownloadError("the download was cut short")
    except urllib.error.HTTPError as error:
        error.close()
        # Server errors, timeouts (408) and rate limits (429) are worth a retry.
        permanent = error.code < 500 and error.code not in (408, 429)
        wait = _retry_after(error.headers.get("Retry-After", ""))
        reason = f"HTTP {error.code} {error.reason}"
        if wait:
            reason += f"; the server asks to wait {wait:.0f} seconds"
        raise DownloadError(reason, permanent=permanent, wait=wait) from None
    except http.client.IncompleteRead:
        raise DownloadError("the download was cut short") from None
    except (OSError, http.client.HTTPException) as error:
        if isinstance(getattr(error, "reason", error), TimeoutError):
            reason = f"timed out after {time.monotonic() - start:.0f} seconds"
            raise DownloadError(reason, stalled=True) from None
        raise DownloadError(str(error)) from None
    return bytes(content)


def _retry_after(header: str) -> float:
    """Return the seconds to wait, from a Retry-After header's number or date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        date = email.utils.parsedate_to_datetime(header)
    except (OverflowError, ValueError):
        return 0.0
    date = date if date.tzinfo else date.replace(tzinfo=datetime.timezone.utc)
    return max(date.timestamp() - time.time(), 0.0)
