import socket

import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster, WorkerPlugin

from napari_ria import Settings, denoise
from napari_ria.arrays.tiles import WINDOW
from napari_ria.files.batch import engines, run_batch
from napari_ria.measure.summary import summarise
from tests.files.samples import attempt, denoised, noisy, write_camera, write_tiff, write_zarr


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def run(inputs, output, **options):
    outcomes = run_batch(inputs, output, Settings(), **options)
    assert [outcome.message for outcome in outcomes] == [""] * len(outcomes)
    return {
        path.relative_to(output): path.read_bytes() for path in output.rglob("*") if path.is_file()
    }


def test_results_equal_the_local_ones_though_a_worker_dies_midway(client, tmp_path, monkeypatch):
    # The planes go to one worker each, and the stacks are streamed.
    monkeypatch.setattr("napari_ria.files.scratch.IN_MEMORY_BYTES", noisy().nbytes)
    marker = tmp_path / "died"

    # Defined here so that it is sent by value: workers cannot import the tests.
    class Fatal(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            import os

            self.started += finish == "executing"
            if self.started == 2:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    raw = tmp_path / "raw"
    for seed in range(2):
        write_tiff(raw / f"{seed}.tif", seed)
    tifffile.imwrite(raw / "stack.tif", noisy((6, 24, 28)), compression="lzw")
    write_zarr(raw / "stack.zarr", noisy((3, 2, 24, 28)), "tcyx", chunks=(1, 1, 16, 16))
    client.wait_for_workers(2, timeout=60)
    client.register_plugin(Fatal(), name="fatal")
    remote = run(raw, tmp_path / "remote", scheduler=client.scheduler.address)
    assert marker.exists()
    assert remote == run(raw, tmp_path / "local")


def test_an_address_with_no_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(engines, "_CONNECT_SECONDS", 0.3)
    # Bound but not listening: the port is this test's own, and refuses.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no dask scheduler answers at {address}"):
            run(write_tiff(tmp_path / "a.tif"), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


def test_a_stack_of_two_windows_is_joined_as_in_memory(client, tmp_path, streaming):
    movie = noisy((WINDOW + 8, 16, 20))
    source = write_zarr(tmp_path / "movie.zarr", movie, "tyx", chunks=(7, 16, 16))
    expected = denoise(movie, stack_axis=0)
    result = denoised(source, scheduler=client.scheduler.address)
    np.testing.assert_array_equal(zarr.open_group(result)["0"][...], expected)


def test_a_worker_sends_back_the_result_and_not_its_source(client, tmp_path):
    sizes, pixels = tmp_path / "sizes", noisy((128, 128), "float32")

    class Measuring(WorkerPlugin):
        def setup(self, worker):
            self.worker = worker

        def transition(self, key, start, finish, **_):
            import pickle

            if finish == "memory":
                sizes.write_text(str(len(pickle.dumps(self.worker.data[key]))))

    tifffile.imwrite(tmp_path / "a.tif", pixels)
    client.register_plugin(Measuring(), name="measuring")
    try:
        denoised(tmp_path / "a.tif", scheduler=client.scheduler.address)
    finally:
        client.unregister_worker_plugin("measuring")
    assert pixels.nbytes < int(sizes.read_text()) < 1.5 * pixels.nbytes


def test_a_mask_frames_floats_and_evidence_reach_the_workers(client, tmp_path, either_way):
    raw, arrays, files = write_camera(tmp_path)
    keep = np.tri(*raw.shape, 20, bool)
    options = {"mask": keep, "evidence": summarise, "scheduler": client.scheduler.address}
    outcome = attempt(tmp_path / "a.tif", Settings(dtype="float32"), **options, **files)
    expected = denoise(raw, mask=keep, dtype="float32", **arrays)
    np.testing.assert_array_equal(tifffile.imread(outcome.target), expected)
    assert outcome.record.evidence.channels[0].noise > 0
