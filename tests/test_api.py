"""The API reference names everything that is public."""

import dataclasses
import re
from pathlib import Path

import pytest

import pboxgp as pb
from pboxgp.methods.base import Method

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", pb.__all__)
def test_a_public_name_is_in_the_reference(name):
    assert re.search(rf"(?m)(`|^){name}\b", PAGE)
    thing = getattr(pb, name)
    if isinstance(thing, type) and issubclass(thing, Method):
        row = re.search(rf"(?m)^\| \[`{name}`\].*", PAGE)[0]
        inherited = re.search(r"those of `(\w+)`", row)
        shared = dataclasses.fields(getattr(pb, inherited[1])) if inherited else []
        listed = set(re.findall(r"`([a-z_]+)`", row)) | {field.name for field in shared}
        assert listed == {field.name for field in dataclasses.fields(thing)}
