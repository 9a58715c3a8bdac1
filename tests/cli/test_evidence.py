"""Tables, reports and maps, from the command."""

import csv
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_ria as ria
from napari_ria import denoise_stages, detection_limit, measure_objects
from napari_ria.files.formats import write
from tests.files.samples import noisy, write_tiff
from tests.scenes import blobs, film

COLUMNS = (
    "file image channel status noise snr saturated impulses light_change detection_limit warnings "
    "seconds"
)
NAME = "<script>x</script>"


def field(seed, light=40):
    return (100 + 4 * film(5 + light * blobs((112, 112)), seed)).astype(np.uint16)


def read(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def plate(run):
    pair = np.stack([field(0), field(1).clip(0, 180)])
    tifffile.imwrite(
        "=b.ome.tif", pair, metadata={"axes": "CYX", "Channel": {"Name": [NAME, "+1"]}}
    )
    tifffile.imwrite("c.tif", field(2))
    Path("d.tif").write_text("no image")
    return "denoise =b.ome.tif a.tif c.tif d.tif -o out"


def test_the_table_has_every_image_channel_and_failure(run, plate):
    run(plate, "--table", "new/t.csv", status=1)
    first, clipped, small, plain, failed = rows = read("new/t.csv")
    assert list(first) == COLUMNS.split()
    assert [first["file"], first["channel"], clipped["channel"]] == ["'=b.ome.tif", NAME, "'+1"]
    assert [row["status"] for row in rows] == ["written"] * 4 + ["failed"]
    assert float(clipped["saturated"]) == pytest.approx(np.mean(field(1) >= 180), rel=0.1)
    assert (small["detection_limit"], "too small" in small["warnings"]) == ("", True)
    assert "not a TIFF" in failed["warnings"]
    result = tifffile.imread("out/c.tif")
    noise = 4 * np.sqrt((np.median(result) - 100) / 4 + 1)
    assert float(plain["noise"]) == pytest.approx(noise, rel=0.1)
    assert float(plain["snr"]) == pytest.approx(result.std() / noise, rel=0.1)
    assert float(plain["detection_limit"]) == detection_limit(field(2)).peak
    assert abs(float(plain["light_change"])) < 0.01 < float(plain["seconds"])


def test_a_resumed_batch_gives_the_whole_table_from_its_records(run, plate):
    run(plate, "--table", "1.csv", status=1)
    run(plate, "--table", "2.csv", status=1)
    assert Path("2.csv").read_text() == Path("1.csv").read_text().replace("written", "kept")


def test_results_from_a_run_with_no_table_are_measured_as_they_are(run, plate):
    run(plate, status=1)
    run(plate, "--table", "late.csv", status=1)
    run(plate, "--table", "fresh.csv", "--overwrite", status=1)
    for late, fresh in zip(read("late.csv"), read("fresh.csv"), strict=True):
        assert late | {"status": fresh["status"], "seconds": fresh["seconds"]} == fresh


def test_the_report_stands_alone_and_keeps_text_as_text(run, plate):
    run(plate, "--report", "r.html", "--strength", "0.9", status=1)
    tags, words = [], []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(page := Path("r.html").read_text(encoding="utf-8"))
    assert not re.search(r"https?:", page)
    assert "script" not in dict(tags)
    sources = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) == 8
    assert all(source.startswith("data:image/png") for source in sources)
    assert NAME in words
    methods = " ".join("".join(words).split())
    assert "strength was 0.9" in methods
    assert "kept 90% of their light" in methods


@pytest.mark.parametrize("option", ["--table", "--report"])
def test_no_input_is_replaced(run, option):
    Path("a.tif").rename("frame.csv")
    before = Path("frame.csv").read_bytes()
    assert "is an input" in run(f"denoise frame.csv -o out {option} frame.csv", status=2).stderr
    assert "an image" in run(f"denoise frame.csv -o out {option} x.tif", status=2).stderr
    assert Path("frame.csv").read_bytes() == before
    assert not Path("out").exists()


def test_maps_lie_beside_the_result_and_replace_nothing_else(run):
    run("denoise a.tif -o out")
    run("denoise a.tif -o out --residual --uncertainty")
    stages = denoise_stages(tifffile.imread("a.tif"))
    np.testing.assert_array_equal(tifffile.imread("out/a.residual.ome.tif"), stages.residual)
    np.testing.assert_allclose(tifffile.imread("out/a.uncertainty.ome.tif"), stages.uncertainty)
    Path("out/a.residual.ome.tif").write_text("mine")
    assert "move it away" in run("denoise a.tif -o out --residual --overwrite", status=1).stderr
    assert Path("out/a.residual.ome.tif").read_text() == "mine"


def test_objects_are_measured_in_a_stored_result(run):
    labels = np.zeros((112, 112), np.uint8)
    labels[10:20, 10:30], labels[50:53, 50:53] = 1, 7
    tifffile.imwrite("labels.tif", labels)
    tifffile.imwrite("c.tif", field(2))
    run("denoise c.tif -o out --strength 2")
    run("objects c.tif labels.tif --result out/c.tif -o t.csv")
    expected = measure_objects(field(2), labels, strength=2)
    assert [float(row["change"]) for row in read("t.csv")] == expected["change"]
    assert run("objects c.tif labels.tif --strength 2").stdout == Path("t.csv").read_text()
    assert "labels must have the shape" in run("objects c.tif a.tif", status=2).stderr


@pytest.mark.parametrize(
    "line",
    ["denoise a.tif -o out --table", "denoise a.tif -o out --report", "objects a.tif l.tif -o"],
)
def test_a_table_or_report_replaces_only_an_earlier_one_unasked(run, line):
    tifffile.imwrite("l.tif", np.tri(40, 48, -30, np.uint8))
    (mine := Path("mine.txt")).write_text("cell,area\n1,420\n")
    assert "mine.txt exists" in run(line, "mine.txt", status=2).stderr
    for unwritable in ("mine.txt/below.txt", "x" * 300):
        assert "cannot be written" in run(line, unwritable, status=2).stderr
    assert (mine.read_text(), Path("out").exists()) == ("cell,area\n1,420\n", False)
    run(line, "mine.txt", "--overwrite")
    assert "420\n" not in mine.read_text()[:20]
    run(line, "mine.txt")


def test_nothing_that_is_written_names_the_inputs_folder_or_subject(run):
    Path("Private/A01").mkdir(parents=True)
    tifffile.imwrite("Private/A01/f.tif", noisy(), ome=True, metadata={"Name": "Private subject"})
    Path("Private/A01/g.tif").write_text("no image")
    pattern = str(Path("Private/**/*.tif").absolute())
    run("denoise -o out --table t.csv --report r.html --residual", pattern, status=1)
    assert [row["file"] for row in read("t.csv")] == ["A01/f.tif", "A01/g.tif"]
    written = [Path("t.csv"), Path("r.html"), *Path("out/A01").iterdir()]
    assert [b"Private" in path.read_bytes() for path in written] == [False] * 4


def test_another_images_result_is_not_measured(run):
    tifffile.imwrite("l.tif", np.tri(40, 48, -30, np.uint8))
    write_tiff(Path("b.tif"), seed=1)
    write_tiff(Path("other/a.tif"), seed=2)
    run("denoise a.tif b.tif -o out")
    assert "the result of b.tif" in run("objects a.tif l.tif --result out/b.tif", status=2).stderr
    assert "another a.tif" in run("objects other/a.tif l.tif --result out/a.tif", status=2).stderr


def test_a_result_without_its_inputs_fingerprint_is_judged_by_its_pixels(run):
    tifffile.imwrite("l.tif", np.tri(40, 48, -30, np.uint8))
    write("own.tif", ria.run(ria.Image(noisy(), "YX")))
    write("other.tif", ria.run(ria.Image(noisy()[::-1], "YX")))
    run("objects a.tif l.tif --result own.tif")
    assert "more than noise" in run("objects a.tif l.tif --result other.tif", status=2).stderr
    for seed in range(3):
        write_tiff(Path(f"t{seed}.tif"), seed)
    run("denoise t?.tif -o out --as-stack")
    run("objects t1.tif l.tif --result out/t1.tif")
    run("objects t1.tif l.tif --result out/t2.tif", status=2)
