"""The code in the manual runs."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    )
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


# The Colorado archive does hold a wrong value.
@pytest.mark.filterwarnings("ignore:.tmax. has gross outliers")
@pytest.mark.parametrize("page", [page for page, code in CODE.items() if code])
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(CODE[page], page, "exec"), {"__name__": "manual"})
    plt.close("all")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_makes_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script)
    plt.close("all")
    assert (tmp_path / f"{script.stem}.png").exists()
    assert (ROOT / "docs" / "pictures" / f"{script.stem}.png").exists()
