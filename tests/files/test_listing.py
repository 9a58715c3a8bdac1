from napari_ria.files.listing import find_images


def test_images_are_found_once_and_litter_is_skipped(tmp_path):
    folder = tmp_path / "plate [2]"
    (folder / "d.zarr").mkdir(parents=True)
    (folder / "d.zarr" / "zarr.json").touch()
    images = ["A.TIF", "b [1].ome.tiff", "cellule é.png", "d.zarr", "e.JPG"]
    for name in [*images, "._A.TIF", "Thumbs.db", "notes.txt", "d.zarr/inside.png"]:
        (folder / name).touch()
    expected = [folder / name for name in images]
    assert find_images([folder]) == expected
    assert find_images([folder / "*"]) == expected
    assert find_images([expected[1], folder, folder / "*.TIF"])[:2] == [expected[1], expected[0]]
    assert len(find_images([folder, folder / "*"])) == 5
    assert find_images([tmp_path / "**" / "*.png"]) == [expected[2]]
