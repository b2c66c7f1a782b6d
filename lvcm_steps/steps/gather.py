"""The gather rule: the chunks of resamples as one table, in order."""

import pyarrow as pa
import pyarrow.parquet as pq

from lvcm_steps.steps.job import Job
from lvcm_steps.steps.storage import atomically, read_record


def gather(job: Job) -> None:
    """A chunk that failed stands for them all."""
    chunks = [path for path in job.inputs if "failure" in read_record(path)][:1] or job.inputs
    with atomically(job.outputs[0]) as temporary:
        pq.write_table(pa.concat_tables(pq.ParquetFile(path).read() for path in chunks), temporary)
