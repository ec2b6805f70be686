import logging
import os

os.environ.setdefault("MPLBACKEND", "Agg")
logging.getLogger("pandapower").setLevel(logging.ERROR)
