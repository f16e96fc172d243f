"""Run one job for the harness: `python -m suite MODULE FUNCTION ARGUMENTS RESULT`."""

import importlib
import json
import sys
from pathlib import Path

module, function, arguments, result = sys.argv[1:]
found = getattr(importlib.import_module(module), function)(**json.loads(arguments))
if found is not None:
    Path(result).write_text(json.dumps(found, default=float))
