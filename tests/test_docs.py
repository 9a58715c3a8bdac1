"""The manual's examples run, and its links lead somewhere."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
import tifffile
from skimage.draw import disk

from tests.files.formats.readers.makers import make_nd2

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def read(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(read(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = np.random.default_rng(0).poisson(30, (4, 40, 48, 2)).astype(np.uint16)
    make_nd2(Path("cells.nd2"), frames, [("T", 4)])
    names = {"__name__": "example"}
    for example in EXAMPLE.findall(read(page)):
        exec(compile(example, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in read(PAGES[0])] == []


IMAGEJ = Path("/usr/share/java/ij.jar")


def handing_over(language):
    section = read(ROOT / "docs/measuring.md").partition("## Handing results")[2]
    return re.search(rf"^```{language}\n(.*?)^```", section, re.DOTALL | re.MULTILINE)[1]


def run(*command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command, env=os.environ | {"PATH": path}, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def raw_cells(tmp_path, monkeypatch):
    """Two discs of 30 photons on a ground of 10."""
    monkeypatch.chdir(tmp_path)
    scene = np.full((96, 96), 10)
    scene[disk((25, 25), 12)] = scene[disk((65, 60), 12)] = 30
    Path("raw").mkdir()
    pixels = np.random.default_rng(0).poisson(scene).astype(np.uint16)
    tifffile.imwrite("raw/cells.tif", pixels, imagej=True)
    return pixels[scene == 30]


@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("java")), reason="needs libij-java")
def test_imagej_runs_the_macro_and_says_that_a_result_is_denoised(raw_cells):
    run(*shlex.split(handing_over("sh")))
    macro = handing_over("ijm").replace("/my/experiment", Path.cwd().as_posix())
    Path("a.ijm").write_text(macro + "print(getImageInfo());")
    assert "Denoised by napari-ria" in run("java", "-jar", IMAGEJ, "-batch", "a.ijm")
    sums = [float(row["RawIntDen"]) for row in csv.DictReader(read(Path("cells.csv")).splitlines())]
    assert len(sums) == 2
    assert sum(sums) == pytest.approx(raw_cells.sum(), rel=0.02)


def test_the_list_for_cellprofiler_pairs_each_result_with_its_input(raw_cells):
    run(*shlex.split(handing_over("sh")))
    exec(handing_over("python"), {})
    (row,) = csv.DictReader(read(Path("images.csv")).splitlines())
    raw, result = (tifffile.imread(url2pathname(urlparse(url).path)) for url in row.values())
    assert list(row) == ["URL_Raw", "URL_Denoised"]
    assert result[:10].std() < raw[:10].std() / 3


def test_snakemake_runs_the_workflow(raw_cells):
    pytest.importorskip("snakemake")
    Path("raw/cells.tif").rename("raw/my cells.tif")
    Path("Snakefile").write_text(handing_over("snakemake"))
    run("snakemake", "--cores", "1")
    assert tifffile.imread("denoised/my cells.tif").shape == (96, 96)
    assert ",written," in read(Path("tables/my cells.csv"))
