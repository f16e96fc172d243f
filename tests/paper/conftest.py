import sys
from pathlib import Path

# The experiments are scripts that import their neighbours, and no package.
sys.path.append(str(Path(__file__).resolve().parents[2] / "examples" / "paper"))
