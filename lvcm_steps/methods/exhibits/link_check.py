"""The plot for checking a transformation model's link (Wu, Tian, Yu & Wu, §4.3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.methods.results import Exhibit
from lvcm_steps.numerics.arrays import quantile_groups
from lvcm_steps.numerics.ranks.links import RankLink

_STRETCHES = 3
_STRATA = 5
_MOST_TERMS = 4
_FEWEST_ROWS = 15


def link_check(design: Design, link: RankLink) -> Iterator[Exhibit]:
    points, stretch = [], quantile_groups(design.times, _STRETCHES)
    for term, column in list(zip(design.terms, design.matrix.T, strict=True))[:_MOST_TERMS]:
        for in_stretch in (stretch == place for place in range(stretch.max() + 1)):
            times, values, response = design.times[in_stretch], column[in_stretch], design.response[in_stretch]
            strata = (
                quantile_groups(values, _STRATA) if len(np.unique(values)) > 2 else (values > values.min()).astype(int)
            )
            counts = np.bincount(strata)
            panel = f"{term.name}, at times {times.min():.3g} to {times.max():.3g}"
            for level, name in ((0.25, "lower quartile"), (0.5, "median"), (0.75, "upper quartile")):
                share = (np.bincount(strata, response > np.quantile(response, level)) + 0.5) / (counts + 1)
                found = {"x": np.bincount(strata, values) / counts, "y": -link.threshold(share)}
                points.append(
                    pd.DataFrame(found)[counts >= _FEWEST_ROWS].assign(
                        panel=panel, series=f"above the {name}", x_label=term.name
                    )
                )
    caption = (
        "The share of rows above each quartile of the response, on the link's scale, in strata of one covariate. "
        "If the link suits, the three lines of a panel are straight and parallel."
    )
    if len(table := pd.concat(points)):
        yield Exhibit("link", "A check of the link", caption, "lines", table.assign(y_label=f"{link.name} scale"))
