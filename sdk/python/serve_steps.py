"""The step process. `native.py` prints the command that runs this."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":  # `multiprocessing` imports this file in each process that it starts.
    # The project's own copy of the SDK comes first, in case several projects share the environment.
    sdk = Path(__file__).resolve().parent
    sys.path.insert(0, str(sdk))
    from reprise._native.start import start

    sys.path[:1] = [str(sdk.parent.parent / "clients" / "python")]
    start(json.loads(sys.argv.pop()))
