"""The examples in the API page run, and their own assertions hold."""

import re

import launch


def test_the_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (launch.ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    assert len(blocks) == 3
    exec("\n".join(blocks), {})
