"""The study files on the pages about methods use real kinds, keys and values."""

import re
import tomllib
from pathlib import Path

import pytest

from ethobase.pipeline.studies import StudyFile

PAGES = sorted((Path(__file__).parents[2] / "docs/methods").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_are_valid_studies(page):
    examples = re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    assert examples
    for text in examples:
        study = StudyFile.model_validate({"name": "example"} | tomllib.loads(text))
        assert [study.analysis(name) for name in study.analyses]
