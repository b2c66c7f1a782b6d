"""Ten million rows through the workflow, beside a tenth of them."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import workloads
from benchmarks.timing import print_head, print_row

_STUDY = """
data: {path: data.parquet, subject: id, time: t}
bootstrap: 200
models:
  spline: {method: gee, response: y, varying: 1 + group + z + x, correlation: exchangeable}
"""


def measure(n_rows: int, folder: Path) -> None:
    workloads.cohort(n_rows).to_parquet(folder / "data.parquet")
    (folder / "study.yaml").write_text(_STUDY)
    started = time.perf_counter()
    command = [sys.executable, "-m", "lvcm_steps", "run", "study.yaml", "--out", "out", "--cores", "2"]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    seconds, steps = time.perf_counter() - started, []
    for log in sorted(folder.glob("out/logs/**/*.log"), key=lambda path: path.stat().st_mtime):
        if found := re.search(r"in ([\d.]+) s, within ([\d,]+) MB", log.read_text()):
            steps.append((int(found[2].replace(",", "")), f"{log.stem} {float(found[1]):.0f} s, {found[2]} MB"))
    size = (folder / "out" / "report.html").stat().st_size / 1e6
    print_row(
        f"{n_rows:,}",
        f"{seconds:.0f} s",
        f"{max(steps)[0]:,} MB",
        f"{size:.1f} MB",
        "; ".join(step for _, step in steps),
    )


if __name__ == "__main__":
    print_head(["Rows", "Time", "Largest process", "Report", "Steps"])
    for rows in map(int, sys.argv[1:] or (1_000_000, 10_000_000)):
        with tempfile.TemporaryDirectory() as temporary:
            measure(rows, Path(temporary))
