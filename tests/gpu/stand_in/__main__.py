"""The `particles` command on the stand-in. Each rank ends by reporting its traffic on standard error."""

import json
import sys

from particles.cli import main
from tests.gpu.stand_in import DEVICE, MODULES

sys.modules.update(MODULES)
try:
    main()
finally:
    sys.stderr.write(f"device: {json.dumps({'index': DEVICE.current, **DEVICE.traffic})}\n")
