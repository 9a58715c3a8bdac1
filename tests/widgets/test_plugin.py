"""The plugin as a whole: its manifest, its samples, and the look of all its widgets."""

import re
import subprocess
import sys

from npe2 import PluginManifest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLabel,
    QLineEdit,
    QSlider,
    QWidget,
)
from superqt import QCollapsible

from napari_ria import compare
from napari_ria.demo import set_up_viewer
from napari_ria.widgets.layers.images import source_of
from tests.widgets.scenes import PLACED, assert_lies_on, clean_image

NAMES = ["Add noise", "Denoise", "Compare", "Batch"]
# Words that say nothing to a microscopist.
JARGON = r"\bheight\b|Evidence|What was found|left-out|axis -\d"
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
        "PluginManager.instance().discover(); assert 'napari-ria' in PluginManager.instance()\n"
        "import napari.components, napari.qt\n"
        "print([name for name in sys.modules if name.startswith('napari_ria.')])\n"
        "before = set(sys.modules); import napari_ria.widgets.denoise, napari_ria.widgets.batch\n"
        "print({'numba', 'matplotlib'} & (set(sys.modules) - before))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["[]", "set()"], run.stderr


def test_each_sample_s_noisy_layer_remembers_the_clean_one(model):
    for key in ("tissue", "cell", "texture"):
        clean, noisy = model.open_sample("napari-ria", key)
        assert source_of(model, noisy) is clean
        assert noisy.rgb == (key == "tissue")
        assert (noisy.data != clean.data).mean() > 0.9


def test_the_demo_opens_ready_to_denoise_with_its_widgets_as_tabs(viewer, open_widget, wait):
    set_up_viewer(viewer)
    denoiser = open_widget("Denoise")
    assert (denoiser.layer.name, denoiser.run_button.enabled) == ("tissue noisy", True)
    dock, window = denoiser.native.parent(), denoiser.native.window()
    batch = open_widget("Batch").native.parent()
    window.show()
    wait(lambda: len(window.tabifiedDockWidgets(dock)) == 3 and batch.isVisible())


def test_add_noise_denoise_look_inside_and_compare(viewer, open_widget, click, wait):
    source = viewer.add_image(clean_image(), name="a very long name " * 12, **PLACED)
    adder, denoiser, comparer, _ = widgets = list(map(open_widget, NAMES))
    click(adder)
    click(denoiser)
    _, noisy, result = viewer.layers
    denoiser.views.intermediates.value = True
    wait(lambda: not denoiser.worker.busy)
    click(comparer)
    scores = {row[0]: row[1] for row in comparer.export()[1]}
    before, after = (compare(source.data, one.data).psnr for one in (noisy, result))
    assert (scores[noisy.name], scores[result.name]) == (before, after)
    assert after > max(before + 15, *(scores[f"fits {number}"] for number in range(1, 5)))
    # The grid of napari 0.6.0 moves the layers apart in the world.
    click(denoiser, denoiser.views.buttons["Result"])
    for layer in viewer.layers:
        assert_lies_on(layer, source)

    for name, widget in zip(NAMES, widgets, strict=True):
        assert widget.run_button.text == name
        panel = widget.native
        for section in panel.findChildren(QCollapsible):
            section.expand(animate=False)
        assert panel.minimumSizeHint().height() < 300, name
        assert panel.widget().minimumSizeHint().width() < 360, name
        for control in panel.widget().findChildren(QWidget):
            assert not isinstance(control, CONTROLS) or _explained(control), name
            text = control.text() if isinstance(control, QLabel | QAbstractButton) else ""
            assert not re.search(JARGON, f"{text} {control.toolTip()}"), (name, text)


def _explained(control):
    """Qt shows the tooltip of the nearest widget around a control that has one."""
    return control is not None and bool(control.toolTip() or _explained(control.parentWidget()))
