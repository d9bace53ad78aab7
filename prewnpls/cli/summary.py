"""The closing table of a sweep or an evaluation."""

import pandas as pd

from prewnpls.cli.terminal import Terminal
from prewnpls.results.wording import condensed, groups, number
from prewnpls.runs.results import Results

_COLUMNS = ("model", "f*", "electrodes", "SparseIdx", "DotP", "Q1..Q3", "")


def show_results(results: Results, terminal: Terminal) -> None:
    for title, table in groups(results.summary):
        first = table.iloc[0]
        count = f"{first['n_sessions']} session" + "s" * int(first["n_sessions"] != 1)
        heading = f"{title}: median DotP over {count} (chance {number(first['dotp_chance_mean'])})"
        terminal.table(heading, _COLUMNS, (_cells(name, row) for name, row in condensed(table)))
    terminal.say()
    if results.simulated:
        terminal.say("These results come from SIMULATED data.")
    report = results.folder and (results.folder / "report.html").exists()
    terminal.say(f"Wrote {results.folder}" + ("; open report.html there." if report else "."))


def _cells(name: str, row: pd.Series) -> list[object]:
    spread = f"{number(row['dotp_q1'])}..{number(row['dotp_q3'])}"
    remark = "best in hindsight" if row["best_in_hindsight"] else "plateau" if row["plateau"] else ""
    sparsity = f"{row['sparse_idx']:.0%}"
    return [
        name,
        row["components"],
        row["active_electrodes"],
        sparsity,
        number(row["dotp_median"]),
        spread,
        remark,
    ]
