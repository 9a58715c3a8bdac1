import pytest

from napari_ria.files.atomic import staged


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / ("long" * 62 + ".tif")
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), staged(target, overwrite=True) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_a_file_that_appears_meanwhile_is_not_replaced_unasked(tmp_path):
    target = tmp_path / "a"
    with pytest.raises(FileExistsError), staged(target, overwrite=False) as draft:
        draft.write_text("mine")
        target.write_text("theirs")
    assert target.read_text() == "theirs"


def test_a_writer_whose_stage_was_cleared_publishes_nothing(tmp_path):
    target = tmp_path / "a.zarr"
    with pytest.raises(FileExistsError, match="another run"), staged(target, overwrite=True) as one:
        with staged(target, overwrite=True) as other:
            (other / "whole").mkdir(parents=True)
        (one / "half").mkdir(parents=True)
    assert [path.name for path in target.iterdir()] == ["whole"]
