"""How each method's time and memory grow from 20,000 rows to 200,000, with every default and 20 resamples."""

import multiprocessing
import resource
import sys
import time
import warnings
from typing import Any

from benchmarks import workloads
from benchmarks.timing import print_head, print_row
from lvcm_steps import StudyWarning, fit

_CURVES = {"time": "t", "response": "y", "varying": "1 + group + z + x"}
_CHANGE = {"time": "t", "response": "y", "method": "change_point", "start": "start"}
MODELS: dict[str, dict[str, Any]] = {
    **{name: _CURVES | {"method": name} for name in ("gee", "wls", "penalized", "kernel", "two_step", "mixed")},
    "gee, binary": _CURVES | {"method": "gee", "response": "high", "family": "binomial"},
    "kernel, partially linear": _CURVES | {"method": "kernel", "varying": "1 + group + z", "constant": "x"},
    "componentwise": _CURVES | {"method": "componentwise", "varying": "1 + group + z"},
    "transformation": _CURVES | {"method": "transformation", "varying": "group + z + x"},
    **{f"change_point, {name}": _CHANGE | {"variant": name} for name in ("naive", "varying", "shared", "additive")},
    "proportions": {"method": "proportions", "response": "events", "trials": "total", "constant": "treated"},
}


def measure(name: str, n_rows: int) -> tuple[float, float]:
    """Seconds of processor time, and the process's peak in MB."""
    if name == "proportions":
        frame = workloads.trials(n_rows // 2)
    else:
        frame = workloads.cohort(n_rows).assign(high=lambda rows: rows["y"] > 2)
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        assert fit(frame, subject="id", bootstrap=20, **MODELS[name]).comparison["status"].item() == "ok"
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    print_head(["Method", "20,000 rows", "200,000 rows", "Ratio of times"])
    for model in sys.argv[1:] or MODELS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            small, large = (pool.apply(measure, (model, n_rows)) for n_rows in (20_000, 200_000))
        print_row(
            model,
            *(f"{seconds:.1f} s, {peak:,.0f} MB" for seconds, peak in (small, large)),
            f"{large[0] / small[0]:.1f}",
        )
