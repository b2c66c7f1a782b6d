"""`snakemake --report` writes report.html unless it is given a name, and that is the study's own report."""

import atexit
import os
import sys
from pathlib import Path

from lvcm_steps.ownership import written_by_lvcm

_THEIRS = "snakemake_report.html"


def guard_report(folder: Path) -> None:
    """When this process ends, give Snakemake's report another name, and put the study's back."""
    report, findings = folder / "report.html", folder / "findings.txt"
    if "--report" not in sys.argv:
        return
    kept = (report.read_bytes(), report.stat(), findings.stat()) if report.exists() and findings.exists() else None

    @atexit.register
    def restore() -> None:
        if not report.exists() or written_by_lvcm(report):
            return
        print(f"Snakemake's report is {report.replace(folder / _THEIRS)}", file=sys.stderr)
        # If the study was run again meanwhile, the copy is out of date, and the next run writes a new one.
        if kept and findings.stat().st_mtime_ns == kept[2].st_mtime_ns:
            report.write_bytes(kept[0])
            os.utime(report, ns=(kept[1].st_atime_ns, kept[1].st_mtime_ns))
