"""A program written against a release keeps working: all that it offered is still offered."""

import json
from pathlib import Path

import pytest

from support.offered import offered

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def broken(then, now, path=""):
    """Where ``now`` lacks or changes something of ``then``, or requires an argument that it did not."""
    if not isinstance(then, dict):
        return [] if then == now else [f"{path} was {then!r}, and is {now!r}"]
    found = [f"{path}/{name} is gone" for name in then if name not in now]
    for name, value in now.items():
        if name in then:
            found += broken(then[name], value, f"{path}/{name}")
        elif isinstance(value, dict) and value.get("default") == "required" and "gathers" not in value:
            found.append(f"{path}/{name} is newly required")
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_offered(release):
    assert broken(json.loads(release.read_text(encoding="utf-8")), offered()) == []


def test_a_loss_a_change_and_a_new_demand_are_each_noticed():
    then = {"f": {"a": {"default": "1", "position": 0}}, "g": {}}
    now = {"f": {"a": {"default": "1", "position": 1}, "b": {"default": "required"}}, "h": {}}
    assert broken(then, now) == ["/g is gone", "/f/a/position was 0, and is 1", "/f/b is newly required"]
