import re

import imageio.v3 as iio
import numpy as np

from napari_ria import demo, samples


def test_without_a_display_the_demo_writes_a_picture_and_scores(tmp_path, monkeypatch, capsys):
    pair = [image[:64, :64] for image in samples.sample_pair("tissue")]
    monkeypatch.setattr(demo, "sample_pair", lambda _: pair)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.chdir(tmp_path)
    demo.run_demo()
    printed = capsys.readouterr().out
    assert "no display" in printed
    noisy, denoised = map(float, re.findall(r"PSNR ([\d.]+)", printed))
    assert denoised > noisy + 12
    assert np.ptp(iio.imread(tmp_path / "demo-output" / "before-after.png")[..., :3]) == 255
