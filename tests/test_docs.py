"""The code of the README and of the manual runs, and the manual covers the API."""

import inspect
import linecache
import operator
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


def _call(name):
    """A public name with its signature, without the annotations."""
    thing = operator.attrgetter(name)(aj)
    if isinstance(thing, type) and issubclass(thing, Exception):
        return name
    bare = [x.replace(annotation=x.empty) for x in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def test_the_api_page_has_the_signature_of_every_public_name():
    names = ["testing.assert_unbiased" if x == "testing" else x for x in aj.__all__]
    page = (ROOT / "docs/api.md").read_text()
    assert [call for call in map(_call, names) if f"`{call}`" not in page] == []
