import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def format_1(tmp_path_factory):
    """A folder for each case, with its input, its saved operator and its results."""
    folder = tmp_path_factory.mktemp("format_1")
    for path in Path(__file__).with_name("format_1").iterdir():
        with tarfile.open(path) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(folder)
    return folder
