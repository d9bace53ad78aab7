"""The closing table of a sweep or an evaluation."""

import pandas as pd

from prewnpls.cli.terminal import Terminal
from prewnpls.results.wording import condensed, counted, groups, number
from prewnpls.runs.outcome import Results

_COLUMNS = ("model", "f*", "used", "SparseIdx", "DotP", "Q1..Q3", "")


def show_results(results: Results, terminal: Terminal) -> None:
    for title, table in groups(results.summary):
        first = table.iloc[0]
        count, chance = counted(first["n_sessions"], "session"), number(first["dotp_chance_mean"])
        heading = f"{title}: median DotP over {count} (chance {chance})"
        terminal.table(heading, _COLUMNS, (_cells(name, row) for name, row in condensed(table)))
    terminal.say()
    if results.simulated:
        terminal.say("These results come from SIMULATED data.")
    report = results.folder and (results.folder / "report.html").exists()
    terminal.say(f"Wrote {results.folder}" + ("; open report.html there." if report else "."))


def _cells(name: str, row: pd.Series) -> list[object]:
    spread = f"{number(row['dotp_q1'])}..{number(row['dotp_q3'])}"
    size = row["components"] or "-", row["active_electrodes"], f"{row['sparse_idx']:.0%}"
    return [name, *size, number(row["dotp_median"]), spread, row["remark"]]
