"""The coverage of every 90% interval and the size of every 5% test, in five designs.

Usage: python examples/replications/calibration.py [ROW ...] [--designs NAME ...]
           [--panels N] [--jobs N]

Prints the lines of docs/calibration.md. A figure outside 85-95%, or 2-9%, is in bold.
In brackets is the share of the panels in which the user was warned, if 5% or more.
"""

import argparse
import re
import warnings

import numpy as np
import pandas as pd
from calibration_rows import ROWS
from calibration_rows.frame import DESIGNS
from joblib import Parallel, delayed

N_PANELS = 300
# The costly rows have fewer panels, and two that lie near a limit have more. A tuple
# gives the number for each of the DESIGNS.
OTHER_N_PANELS = {
    "responses_in_levels": (40, 120, 40, 40, 120),
    "favar": 60,
    "favar_instrument": (80, 150, 80, 80, 80),
    "favar_signs": (80, 150, 80, 80, 80),
    "imputations": 100,
    "output_gap": 100,
    "panel_forecasts": 120,
    "regression": 1000,
    "panic": 1000,
}


def one_panel(row, design, seed):
    """Each line's share of hits, and whether a warning had come by then."""
    lines = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for label, hits in row.trial(design, seed):
            if not label:
                caught.clear()
                continue
            warned = any(re.search(row.warning, str(w.message)) for w in caught)
            lines.append((label, np.mean(hits) if np.size(hits) else np.nan, warned))
    return lines


def one_design(row, design, n_panels, n_jobs):
    """The table's cells, by line."""
    if n_panels is None:
        counts = np.broadcast_to(OTHER_N_PANELS.get(row.name, N_PANELS), len(DESIGNS))
        n_panels = counts[DESIGNS.index(design)]
    tasks = (delayed(one_panel)(row, design, seed) for seed in range(n_panels))
    lines = [line for panel in Parallel(n_jobs)(tasks) for line in panel]
    table = pd.DataFrame(lines, columns=["label", "rate", "warned"])
    means = 100 * table.groupby("label", sort=False).mean()
    low, high = (2, 9) if row.is_test else (85, 95)
    cells = {}
    for label, rate, warned in means.itertuples():
        text = f"{rate:.1f}" if low <= round(rate, 1) <= high else f"**{rate:.1f}**"
        cells[label] = text + (f" ({warned:.0f})" if warned >= 5 else "")
    return pd.Series(cells, dtype=object)


def main():
    rows, designs = ({item.name: item for item in items} for items in (ROWS, DESIGNS))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(rows))
    parser.add_argument("--designs", nargs="+", choices=designs, default=list(designs))
    parser.add_argument("--panels", type=int, help="by default, as in the manual")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(rows):
        parser.error(f"no row is named {', '.join(unknown)}; see --help")

    print("| Row | What |", " | ".join(options.designs), "|")
    print("|---|---|" + "--:|" * len(options.designs))
    for name in options.rows or rows:
        columns = [
            one_design(rows[name], designs[design], options.panels, options.jobs)
            for design in options.designs
        ]
        for label, *cells in pd.concat(columns, axis=1).fillna("").itertuples():
            print(f"| `{name}` | {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
