"""The plugin as a whole: its manifest, its samples, and the look of all its widgets."""

import subprocess
import sys

from npe2 import PluginManifest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QSlider,
    QWidget,
)

from napari_ria import compare
from napari_ria.demo import set_up_viewer
from napari_ria.widgets.layers.images import source_of
from napari_ria.widgets.layers.versions import docked_widgets
from tests.widgets.scenes import PLACED, assert_lies_on, clean_image, noisy_image

NAMES = ["Add noise", "Denoise", "Compare", "Sweep", "Batch"]
CONTROLS = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider)


def test_the_manifest_puts_every_widget_in_a_layers_menu():
    manifest = PluginManifest.from_distribution("napari-ria")
    manifest.validate_imports()
    widgets = manifest.contributions.widgets
    assert [widget.display_name for widget in widgets] == NAMES
    in_menus = {item.command for items in manifest.contributions.menus.values() for item in items}
    assert in_menus == {"napari-ria.choose_scenes", *(widget.command for widget in widgets)}


def test_napari_starts_without_the_plugin_s_heavy_imports():
    script = (
        "import sys, napari; from npe2 import PluginManager\n"
        "napari.Viewer(show=False).close(); assert 'napari-ria' in PluginManager.instance()\n"
        "print([name for name in sys.modules if name.startswith('napari_ria.')])\n"
        "before = set(sys.modules); import napari_ria.widgets.denoise, napari_ria.widgets.batch\n"
        "print({'numba', 'matplotlib'} & (set(sys.modules) - before))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["[]", "set()"], run.stderr


def test_each_sample_s_noisy_layer_remembers_the_clean_one(viewer):
    for key in ("tissue", "cell", "texture"):
        clean, noisy = viewer.open_sample("napari-ria", key)
        assert source_of(viewer, noisy) is clean
        assert noisy.rgb == (key == "tissue")
        assert (noisy.data != clean.data).mean() > 0.9


def test_the_demo_opens_ready_to_denoise(viewer, open_widget):
    set_up_viewer(viewer)
    assert len(docked_widgets(viewer)) == 3
    assert open_widget("Denoise").layer.name == "tissue noisy"


def test_widgets_opened_one_by_one_become_tabs(viewer, open_widget, wait):
    first, second = (open_widget(name).native.parent() for name in ("Add noise", "Batch"))
    window = first.parent()
    window.show()
    wait(lambda: window.tabifiedDockWidgets(first) == [second])


def test_add_noise_then_denoise_then_compare(viewer, open_widget, click, wait):
    source = viewer.add_image(clean_image(), name="cells", **PLACED)
    adder, denoiser, comparer = map(open_widget, NAMES[:3])
    click(adder)
    denoiser.intermediates.value = True
    click(denoiser)
    wait(lambda: comparer.run_button.enabled)
    click(comparer)
    # The grid of napari 0.6 moves the layers apart in the world.
    denoiser.inspector.end()
    for layer in viewer.layers:
        assert_lies_on(layer, source)
    before, after = (
        compare(source.data, viewer.layers[name].data).psnr
        for name in ("cells noisy", "cells noisy denoised")
    )
    assert after > before + 15
    wait(lambda: comparer.settled)
    scores = {row[0]: row[1] for row in comparer.export()[1]}
    assert (scores["cells noisy"], scores["cells noisy denoised"]) == (before, after)
    assert sum("fit" in name for name in scores) == 4


def test_each_widget_fits_a_small_screen_and_explains_its_controls(viewer, open_widget):
    viewer.add_image(noisy_image((3, 32, 32)), name="a very long name " * 12)
    for name in NAMES:
        widget = open_widget(name)
        assert widget.run_button.text == name
        panel = widget.native
        for control in panel.findChildren(QAbstractButton):
            if control.text().startswith("▸") and "found" not in control.text():
                control.click()
        assert panel.minimumSizeHint().height() < 300, name
        assert panel.widget().minimumSizeHint().width() < 360, name
        for control in panel.widget().findChildren(QWidget):
            assert not isinstance(control, CONTROLS) or _explained(control), name


def _explained(control):
    """Qt shows the tooltip of the nearest widget around a control that has one."""
    return control is not None and bool(control.toolTip() or _explained(control.parentWidget()))
