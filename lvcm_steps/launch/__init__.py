"""What the command and the Snakefile need to start a run. It loads without the numerical libraries."""
