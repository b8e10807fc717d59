"""Limits on the size of a file, so that reading it cannot exhaust the memory."""

MAX_FILE_BYTES = 500_000_000
MAX_CELLS = 25_000_000
MAX_PERIODS = 100_000
MAX_LISTED = 1_000_000  # items in an argument
MAX_MEMBERS = 20_000  # files in an archive
MAX_TAR_BYTES = 2_000_000_000  # about five times all vintages of FRED-MD together


def check_bytes(size: int, what: str = "The file") -> None:
    """Raise an error if a file, or its unpacked content, is above the limit."""
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{what} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Save "
            "only the series and dates that you need."
        )


def check_archive(n_members: int, size: int) -> None:
    """Raise an error if an archive is too large to list."""
    if n_members > MAX_MEMBERS or size > MAX_TAR_BYTES:
        raise ValueError(
            f"The archive is past the limit of {MAX_MEMBERS:,} files or "
            f"{MAX_TAR_BYTES // 10**9} GB. Pack only the files that you need."
        )


def check_cells(n_rows: int, n_columns: int, what: str = "The table") -> None:
    """Raise an error if a table would be above the limit. Call it before allocating."""
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{what} is larger than the limit of {MAX_CELLS:,} cells, with at least "
            f"{n_rows:,} rows and {n_columns:,} columns. Delete stray cells far from "
            "the data, or save only the series and dates that you need."
        )


def check_span(n_periods: int, first: str, last: str) -> None:
    """Raise an error if the dates ``first`` and ``last`` are too many periods apart."""
    if n_periods > MAX_PERIODS:
        raise ValueError(
            f"The dates from {first} to {last} span {n_periods:,} periods, past the "
            f"limit of {MAX_PERIODS:,}. Check both for a mistyped year."
        )
