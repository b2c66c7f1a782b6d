import numpy as np
import pytest

from lvcm_steps import StudyError
from tests.samples import cohort, run

FRAME = cohort(0, n=1200)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"constant": "C(id)"}, r'over the limit of 1,000; "C\(id\)" alone makes 1,199'),
        ({"constant": "*".join(f"I(x + {k})" for k in range(30))}, "expands to more than 1,000 terms"),
        ({"constant": f"({' + '.join(f'v{k}' for k in range(40))})**12"}, "expands to more than 1,000 terms"),
        ({"varying": "C(site)", "size": 100}, "a limit of 2,000"),
        ({"varying": "C(site)", "method": "kernel"}, "limit of 40"),
        ({"method": "two_step", "bin": 1e-9}, "more than 2,000 bins"),
        ({"grid": list(np.arange(2001.0))}, "at most 2000"),
    ],
)
def test_a_model_past_a_limit_is_refused(keys, expected):
    with pytest.raises(StudyError, match=expected):
        run(FRAME.assign(site=FRAME["id"] % 50), **keys)
