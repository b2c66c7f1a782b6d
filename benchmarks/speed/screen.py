"""Many responses: the time for each beside loops of `fit`, bam and lmer."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import workloads
from benchmarks.timing import best_time, print_head, print_row, run_r
from lvcm_steps import fit

MODEL = {"subject": "id", "time": "t", "method": "penalized", "varying": "1 + arm", "bootstrap": 0}
_LOOPED = 60


def screened(panel: pd.DataFrame, **keys: str) -> pd.DataFrame:
    result = fit(panel, responses="g*", **MODEL | keys)
    return result.screen.assign(n_rows=len(result.curves))


def looped(panel: pd.DataFrame) -> int:
    results = (fit(panel, response=f"g{place}", **MODEL) for place in range(_LOOPED))
    return sum(len(result.curves) + len(result.tests) for result in results)


def main() -> None:
    few, many = workloads.panel(_LOOPED), workloads.panel(1_000)
    ours, peers = best_time(partial(screened, many), 15, 3)[0] / 1_000, run_r("speed/screen.R", panel=few)
    print_head(["80 subjects of 8 visits", "For each response", "Ratio"])
    print_row("`responses`", f"{1e3 * ours:.1f} ms", "")
    loops = {
        "`fit`": best_time(partial(looped, few), 8, 3)[0] / _LOOPED,
        "`bam`": peers["bam"],
        "`lmer`": peers["lmer"],
    }
    for name, seconds in loops.items():
        print_row(f"A loop of {name}", f"{1e3 * seconds:.0f} ms", f"{seconds / ours:.1f} ×")
    missed = many[np.random.default_rng(1).random(len(many)) > 0.1].iloc[:, :303]
    print_row(
        "`responses`, with a tenth of the visits missed",
        f"{best_time(partial(screened, missed), 1)[0] / 0.3:.1f} ms",
        "",
    )


if __name__ == "__main__":
    main()
