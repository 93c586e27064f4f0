import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of real data files and reference posteriors, which is not part of the repository."""
    folder = ROOT.parent / "shared"
    if not (folder / "data" / "MANIFEST.tsv").is_file():
        pytest.skip("the real data files and reference posteriors are not beside this checkout")
    return folder
