"""The footnotes of a table on a suite."""

from nafd_env.suites.catalogue import Suite
from nafd_eval.reporting.summary import TIE, Rows
from nafd_eval.running.jobs import Record

_MOST_LISTED = 10


def suite_notes(suite: Suite, rows: Rows) -> list[str]:
    notes, best = [f"The suite is {suite.name}, with the checksum {suite.checksum[:12]}."], suite.best_known
    if best is None:
        return notes
    notes[0] += f" Its best-known solutions are version {suite.best_known_version}. Their powers are a local optimum."
    for label, records in rows.items():
        solved = [one for one in records if "error" not in one]
        if not all(is_allowed(one, suite) for one in solved):
            notes.append(f"{label} uses modes or slots that the suite does not allow, so its gap may be negative.")
        elif ahead := sorted({one["network"] for one in solved if one["score"] > (1 + TIE) * best[one["network"]]}):
            listed = ", ".join(map(str, ahead[:_MOST_LISTED])) + (", ..." if ahead[_MOST_LISTED:] else "")
            notes.append(f"{label} beats the best known on {len(ahead)} of the networks: {listed}.")
    return notes


def is_allowed(record: Record, suite: Suite) -> bool:
    return set(record["modes"]) <= set("UD|" if suite.frames else "UD")
