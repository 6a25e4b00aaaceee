import re
from pathlib import Path

import xdiffcov as xdc


def test_the_api_page_lists_every_public_name_once():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    listed = re.findall(r"^\.\. (?:autoclass|autofunction|autoexception|data):: (\w+)", page, re.M)
    assert sorted(listed) == sorted(xdc.__all__)
