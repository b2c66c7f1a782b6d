"""`python -m lvcm_steps.steps STEP …` runs the function STEP of the module STEP."""

import gc
import sys

from lvcm_steps.forking import run_forked

if (code := run_forked(sys.argv[1:])) is not None:
    sys.exit(code)

from lvcm_steps.resources import load
from lvcm_steps.steps.job import run_step

# Most jobs spend longer on imports than on work, and collecting garbage among the imports is a fifth of that.
gc.disable()
step = load(f"lvcm_steps.steps.{sys.argv[1]}:{sys.argv[1]}")
gc.freeze()
gc.enable()
run_step(step, sys.argv[2:])
gc.freeze()
