import pytest

from lvcm_steps.methods.protocol import method_for
from lvcm_steps.steps.data_files import read_design, write_design
from tests.samples import cohort, method_of


@pytest.mark.parametrize("method", ["gee", "penalized", "kernel"])
def test_a_stored_design_gives_the_same_selection_to_the_last_digit(tmp_path, method):
    in_memory = method_of(cohort(0), method=method, varying="1 + g * z")
    write_design(tmp_path / "design.parquet", in_memory.design)
    assert method_for(in_memory.settings, read_design(tmp_path / "design.parquet")).select() == in_memory.select()
