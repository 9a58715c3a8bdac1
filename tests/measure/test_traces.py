import dask.array as da
import numpy as np
import pytest

from napari_ria import Image, NoiseModel, Settings, run
from napari_ria.measure.traces import LAZY_FRAMES, traces_of
from tests.scenes import Camera, film

ROWS, COLUMNS = np.ogrid[:48, :56]
CELL = np.hypot(ROWS - 20, COLUMNS - 30) <= 4.4
SHOT = Settings(noise=NoiseModel(read_noise=1, gain=1))


def wrapped(raw, denoised, axes, **options):
    return run(Image(raw, axes), SHOT, result=denoised, check=False, **options)


def test_a_movie_gives_the_mean_of_each_frame_and_channel():
    truth = 10 + CELL * np.linspace(20, 60, 24).reshape(12, 2, 1, 1)
    result = run(Image(raw := film(truth), "TCYX"), Settings(stack_axis="T"))
    for channel, trace in enumerate(traces_of(result, CELL, (5, 0, 0, 0))):
        assert (trace.axis, trace.is_profile, list(trace.positions)) == (0, False, [*range(12)])
        assert trace.raw == pytest.approx(raw[:, channel, CELL].mean(axis=1), rel=1e-5)
        assert trace.denoised == pytest.approx(truth[:, channel, CELL].mean(axis=1), rel=0.1)
        assert trace.kept == pytest.approx(1, abs=0.03)
    assert channel == 1


def test_a_frame_gives_a_profile_and_the_share_that_is_kept():
    raw = film(10 + 50.0 * CELL)
    (trace,) = traces_of(wrapped(raw, 10 + 30.0 * CELL, "YX"), CELL, (0, 0))
    assert (trace.axis, trace.is_profile) == (1, True)
    assert trace.raw == pytest.approx(raw[20, trace.positions])
    assert trace.kept == pytest.approx(0.6, abs=3 * trace.kept_error)
    assert trace.kept_error < 0.03
    assert f"keeps {trace.kept:.0%}" in str(trace)


def test_empty_ground_has_no_share():
    (trace,) = traces_of(wrapped(film(10 + 0.0 * CELL), 10 + 0.0 * CELL, "YX"), CELL, (0, 0))
    assert trace.kept is None
    assert "does not stand out" in str(trace)


@pytest.mark.parametrize("share", [0.2, 1])
def test_transients_that_were_lost_are_told_apart_from_the_resting_light(share):
    fired = np.isin(np.arange(100), [20, 21, 70])[:, None, None]
    raw, denoised = (10 + CELL * (30 + 15.0 * part * fired) for part in (1, share))
    (trace,) = traces_of(wrapped(film(raw), denoised, "TYX"), CELL, (0, 0, 0))
    assert trace.kept > 0.97
    assert trace.events_kept == pytest.approx(share, abs=0.1)


def test_of_a_lazy_movie_only_the_frames_and_pixels_nearby_are_computed():
    computed = []

    def noted(block, block_id):
        computed.append(block_id)
        return block

    raw = da.full((5000, 48, 112), 10.0, chunks=(100, 48, 56))
    result = wrapped(raw, raw.map_blocks(noted, meta=np.empty((0, 0, 0))), "TYX")
    (trace,) = traces_of(result, np.pad(CELL, ((0, 0), (0, 56))), (4990, 0, 0))
    assert list(trace.positions) == [*range(5000 - LAZY_FRAMES, 5000)]
    assert sorted(computed) == [(47, 0, 0), (48, 0, 0), (49, 0, 0)]


def test_the_raw_curve_is_corrected_as_the_result_is():
    camera = Camera(CELL.shape)
    raw = camera.expose(40 + 200.0 * CELL)
    result = run(Image.of(raw), dark=camera.darks(), flat=camera.flats())
    assert traces_of(result, CELL, (0, 0))[0].kept == pytest.approx(1, abs=0.03)


def test_an_object_outside_a_part_is_refused():
    raw = film(np.stack([10 + 50.0 * CELL] * 2))
    part = run(Image(raw, "ZYX"), SHOT, region=np.s_[1:2, 10:30, 28:50])
    assert traces_of(part, CELL, (1, 0, 0))[0].positions[0] == 28
    for inside, place in ((CELL, (0, 0, 0)), (np.hypot(ROWS - 40, COLUMNS - 5) < 3, (1, 0, 0))):
        with pytest.raises(ValueError, match="outside"):
            traces_of(part, inside, place)
