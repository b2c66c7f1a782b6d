"""The wheel and an install from git, each run from a folder outside the checkout."""

import subprocess
import sys
import sysconfig

import pytest

from tests.commands import table
from tests.samples import ROOT


def call(*arguments, cwd):
    done = subprocess.run(list(map(str, arguments)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_an_example(tmp_path, source):
    (folder := tmp_path / "a folder").mkdir()
    python, package = folder / "env/bin/python", f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "venv", "env", cwd=folder)
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=folder)
        (wheel,) = folder.glob("*.whl")
        # Nothing but what the wheel declares is installed, so a missing dependency shows.
        call(python, "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", wheel, cwd=folder)
    else:
        call(python, "-m", "pip", "install", "--no-deps", package, cwd=folder)
        (next(folder.glob("env/lib/*/site-packages")) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert str(folder) in call(python, "-c", "import lvcm_steps; print(lvcm_steps.__file__)", cwd=folder)
    call(folder / "env/bin/lvcm", "init", "--example", "trials", cwd=folder)
    assert call(folder / "env/bin/lvcm", "run", "trials.yaml", cwd=folder).endswith("report.html\n")
    assert table(folder / "results/trials", "coefficients", "restricted")["estimate"].item() == pytest.approx(
        -1.299, abs=1e-3
    )
