import pytest

from lvcm_steps.data.table.read import read_dataset
from lvcm_steps.study.data_keys import DataSettings
from lvcm_steps.study.validation import validate


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes, or whatever a function writes to the path that it is given."""

    def read(content, name="d.csv", **keys):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_dataset(validate(DataSettings, {"path": str(path), "subject": "id", "time": "t"} | keys))

    return read
