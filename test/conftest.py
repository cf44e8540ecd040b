import importlib
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
HERE = Path(__file__).parent
sys.path += [str(HERE), str(HERE / "launching"), str(HERE.parent)]

importlib.import_module("icbf_ros.simulation.network").isolate()
