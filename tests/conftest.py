import logging
import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the worker processes, which fill the cores already
logging.getLogger("pandapower").setLevel(logging.ERROR)
