"""The code samples of the README and the manual run, and every option is documented."""

import re
from pathlib import Path

import matplotlib
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.config import BranchAndBoundConfig

import pyomo_qpcuts  # noqa: F401

matplotlib.use("agg")

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
SAMPLE = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_samples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Some samples write files.
    namespace, samples = {}, SAMPLE.findall(PAGES[page])
    assert len(samples) == PAGES[page].count("```python")
    for indent, code in samples:
        exec(compile(re.sub(f"(?m)^{indent}", "", code), page, "exec"), namespace)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, pyo.TransformationFactory])
def test_every_registered_name_and_option_is_in_the_manual(factory):
    manual, names = "".join(PAGES.values()), [name for name in factory if name.startswith("qpcuts")]
    options = {option for name in names for option in factory(name).CONFIG}
    words = {*names, *options} - set(BranchAndBoundConfig())
    assert [word for word in words if f"`{word}`" not in manual] == []
