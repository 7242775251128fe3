"""The examples in the README and the API page run, and their own assertions hold."""

import re

import launch


def test_the_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (launch.ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    assert len(blocks) == 3
    exec("\n".join(blocks), {})


def test_the_readme_example_runs():
    (block,) = re.findall(r"```python\n(.*?)```", (launch.ROOT / "README.md").read_text(), re.DOTALL)
    exec(block, {})
