"""Where the Snakefile, `workflow/`, `reports/` and the examples are, in a checkout or an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
SNAKEFILE = ROOT / "Snakefile"
PROFILE = ROOT / "workflow" / "profiles" / "default"
TEMPLATES = ROOT / "reports"
EXAMPLE_STUDY = ROOT / "config" / "config.yaml"
