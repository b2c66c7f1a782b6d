import os

# One thread for each worker: the matrices are small, and competing threads only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pandas as pd
import pytest

from tests.samples import ROOT


@pytest.fixture(scope="session")
def macs():
    return pd.read_csv(ROOT / "data" / "macs_cd4.csv")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data sets that the project does not ship."""
    folder = Path(os.environ.get("LVCM_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "actg315.csv").exists() or not (folder.parent / "reference" / "cases.json").exists():
        reason = f"the reference data and cases are not at {folder}; set LVCM_REFERENCE_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder
