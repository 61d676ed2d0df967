"""Speed, measured as ratios within one run: `make bench`."""

import os

# Every figure is for one core, unless it is about jobs.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
