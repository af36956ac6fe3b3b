"""The code of the README and of the manual runs, and the manual covers the API."""

import linecache
import re
from pathlib import Path

import pytest

import adev_jax as aj

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize("page", PAGES)
def test_code_blocks(page):
    """A block whose last line is `# raises Error` must do so."""
    names = {}
    for i, block in enumerate(PAGES[page]):
        file = f"<{page}, block {i}>"  # `branching` needs the source, as a notebook would keep it.
        linecache.cache[file] = len(block), None, block.splitlines(keepends=True), file
        code = compile(block, file, "exec")
        if error := re.search(r"# raises (\w+)\n$", block):
            with pytest.raises(getattr(aj, error[1])):
                exec(code, names)
        else:
            exec(code, names)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: adev_jax\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(aj.__all__)
