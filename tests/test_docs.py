import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sk_pso

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    "quickstart": r"(?s)e-[1-3]\d after.*PSOSearchCV: accuracy 0\.9.*PSOSampler: accuracy 0\.9",
    "local_minimum": r"L-BFGS-B ends at [1-9].*\nauto_pso ends at 0\.00",
    "fit_oscillations": r"misfit 0\.[2-9].*\nsk_pso: 3\.7 and 23\.2 Hz, misfit 0\.10",
    "spring_design": r"(?s)11 turns.*weigh 0\.012666.*feasible: True",
    "nested_validation": r"nested accuracy 0\.9[5-9]",
    "score_and_size": r"[1-3]\d forests on the front, up to accuracy 0\.9[5-9]",
    "shared_study": r"40 trials, [1-9]\d? of them pruned\naccuracy 0\.9",
    "dask_checkpoint": r"power cut.*\nresumed: rates \[0\.5 +0\.15\] after 200",
}


def blocks_of(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text(encoding="utf-8"))


def output_of(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page, "python")], ids=lambda page: page.name
)
@pytest.mark.same_on_every_version
def test_the_code_of_a_page_prints_what_the_page_shows(page, tmp_path):
    output = output_of(
        "-c", "\n".join([*blocks_of(page, "python"), "print('end')"]), folder=tmp_path
    )
    assert output == "".join([*blocks_of(page, "text"), "end\n"])


@pytest.mark.same_on_every_version
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_does_its_job(example, tmp_path):
    assert re.search(EXAMPLES[example.stem], output_of(example, folder=tmp_path))


def test_the_api_pages_leave_out_no_name_and_no_option():
    overview, reference = (
        (ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "reference.md")
    )
    options = {name for m in sk_pso.METHODS.values() for name in inspect.signature(m).parameters}
    assert {*sk_pso.__all__, *options} - {"options"} <= set(re.findall(r"`(\w+)", overview))
    assert set(sk_pso.__all__) - {"METHODS", "clpso_ls"} <= set(re.findall(r"\w+", reference))
