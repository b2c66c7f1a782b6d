"""Checks of the clusters that the subjects are nested in."""

from collections.abc import Iterator

import pandas as pd

from lvcm_steps.data.design.factors import alike_notices
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, counted, quoted
from lvcm_steps.numerics.arrays import Ints


def cluster_notices(dataset: Dataset, rows: Ints) -> Iterator[Notice]:
    """Raises StudyError if the dataset's `rows` have a single cluster."""
    origin, clusters = dataset.origin, dataset.clusters()
    assert clusters is not None
    ids = dataset.column(origin.subject, "subject")
    pairs = pd.DataFrame({"cluster": clusters.array[rows], "id": ids.array[rows]}).drop_duplicates()
    if pairs["cluster"].nunique() < 2:
        raise StudyError(f'cluster: "{origin.cluster}" has one value in the rows used, and at least two are needed.')
    yield from alike_notices(str(origin.cluster), pd.Index(pairs["cluster"].unique()), "clusters")

    # Where each cluster numbers its own subjects, most ids recur. A few that do are more likely subjects who moved.
    recurs = pairs["id"].duplicated(keep=False)
    if 0 < recurs.mean() < 0.5:
        moved = pairs["id"][recurs].unique()
        yield Notice(
            "subject_in_two_clusters",
            f'Found {counted(len(moved), "id")} in more than one "{origin.cluster}" ({quoted(moved, most=4)}), and '
            "counted each as a different subject in each. If they are subjects who moved, give each one cluster.",
        )
