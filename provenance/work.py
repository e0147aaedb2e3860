"""Where a run keeps what it needs to go on, outside git. Clones may share the folder."""

import os
from pathlib import Path


def work_folder(root: Path) -> Path:
    return root / Path(os.environ.get("BAYESEDU_WORK") or ".work").expanduser()
