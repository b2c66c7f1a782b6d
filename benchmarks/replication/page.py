"""Run the published analyses and simulations, and write docs/replication.md."""

from pathlib import Path

from benchmarks.examples import run_example
from benchmarks.replication.published import SOURCES

_OPENING = """# Replication

`make replicate` runs the examples named below, and writes this page. Each study file says where its data come from;
put those files in `original/` under the folder that `LVCM_REFERENCE_DATA` names. Nothing was tuned towards a published
figure.
"""


def page() -> str:
    lines = [_OPENING]
    for source in SOURCES:
        lines += [f"## {source.__doc__}\n", f"`lvcm init --example {source.__name__}`\n"]
        lines += ["| Quantity | Published | Ours | Why they differ |", "|---|---|---|---|"]
        lines += [*(f"| {' | '.join(row)} |" for row in source()), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    for name in (*(source.__name__ for source in SOURCES), "senturk_muller_exact", "senturk_muller_lags"):
        run_example(name)
    (Path(__file__).parents[2] / "docs" / "replication.md").write_text(page(), encoding="utf-8")
    print(page())
