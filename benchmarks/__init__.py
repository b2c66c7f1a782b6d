"""The measurements behind the manual's figures. The Makefile runs them."""

import os

# Every program gets one BLAS thread. This must come before NumPy is imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
