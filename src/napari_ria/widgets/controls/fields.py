"""Small building blocks that make the widgets look and behave alike."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, PushButton, Widget
from magicgui.widgets.bases import ValueWidget
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QColor, QPalette
from qtpy.QtWidgets import QAbstractSlider, QAbstractSpinBox, QComboBox, QSizePolicy, QWidget
from superqt import QCollapsible

# Qt does not wrap a plain tooltip, however long.
_TOOLTIP_COLUMNS = 60
_ANY_HEIGHT = 2**24 - 1
#: The most that a `whole_box` shows.
LARGEST_INT = 2**31 - 1
#: The value of a list's entry for none; magicgui takes None for "nothing chosen yet".
NOTHING = ""
#: The colour of warnings, which can be read on napari's dark theme and on its light one.
ORANGE = "#e8820c"

Group = Container[Widget]


def form(*widgets: Widget) -> Group:
    """Return `widgets` one below the other, with their labels beside them."""
    group = _group(widgets, labels=True)
    _LabelAligner(group)
    return group


def column(*widgets: Widget) -> Group:
    """Return `widgets` one below the other, at full width."""
    return _group(widgets, labels=False)


def row(*widgets: Widget) -> Group:
    """Return `widgets` side by side."""
    return _group(widgets, labels=False, layout="horizontal")


def _group(widgets: tuple[Widget, ...], labels: bool, layout: str = "vertical") -> Group:
    for widget in widgets:
        if widget.tooltip and "\n" not in widget.tooltip:
            widget.tooltip = textwrap.fill(widget.tooltip, _TOOLTIP_COLUMNS)
        if isinstance(widget.native, QComboBox):
            # A long layer name must not widen the dock.
            policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            widget.native.setSizeAdjustPolicy(policy)
            widget.native.setMinimumContentsLength(5)
        for control in (widget.native, *widget.native.children()):
            if isinstance(control, QAbstractSpinBox | QComboBox | QAbstractSlider):
                _WheelGuard(control)
    group: Group = Container(widgets=widgets, labels=labels, layout=layout)
    group.margins = (0, 0, 0, 0)
    group.native.layout().setSpacing(4)
    return group


class _LabelAligner(QObject):
    """Gives a form's labels one width once shown; magicgui measures them in the wrong font."""

    def __init__(self, group: Group) -> None:
        super().__init__(group.native)
        self._native = group.native
        group.native.installEventFilter(self)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:  # type: ignore[override]
        if event.type() in (QEvent.Type.Show, QEvent.Type.LayoutRequest):
            layout = self._native.layout()
            rows = [layout.itemAt(index).widget() for index in range(layout.count())]
            labels = [row.layout().itemAt(0).widget() for row in rows if row.layout()]
            width = max(
                (one.fontMetrics().horizontalAdvance(one.text()) for one in labels), default=0
            )
            for label in labels:
                label.setFixedWidth(width + 8)
        return False


class _WheelGuard(QObject):
    """Keeps scrolling the panel from changing a control that passes under the pointer."""

    def __init__(self, control: QWidget) -> None:
        super().__init__(control)
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        control.installEventFilter(self)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:  # type: ignore[override]
        if event.type() != QEvent.Type.Wheel or watched.hasFocus():
            return False
        event.ignore()
        return True


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """Return a button that calls `action`."""
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(lambda: action())
    return widget


def debounce_timer(parent: QObject, milliseconds: int, action: Callable[[], object]) -> QTimer:
    """Return a timer to start on each event; a stream of them calls `action` once it pauses."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer


class Note(Label):
    """Wrapped text that is never read as markup, and takes no room while empty."""

    def __init__(self, text: str = "", tooltip: str | None = None) -> None:
        super().__init__(value=text, tooltip=tooltip, visible=None if text else False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long file name must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)

    def say(self, text: str) -> None:
        """Show `text`, or nothing."""
        self.value = text
        self.visible = bool(text)


class WarningNote(Note):
    """A `Note` with an orange bar beside it."""

    def __init__(self, tooltip: str | None = None) -> None:
        super().__init__(tooltip=tooltip)
        self.native.setStyleSheet(
            f"QLabel {{ border-left: 3px solid {ORANGE}; padding-left: 4px }}"
        )


class Section(Group):
    """A titled group of widgets that starts folded away; `fold` opens it and tells of that."""

    def __init__(self, title: str, tooltip: str, *widgets: Widget) -> None:
        super().__init__(labels=False)
        self.content, self.fold = column(*widgets), QCollapsible(title)
        header = self.fold.toggleButton()
        header.setToolTip(tooltip)
        header.setStyleSheet("text-align: left; background: transparent")
        # The arrows are drawn once, so their colour must suit both of napari's themes.
        palette = header.palette()
        palette.setColor(QPalette.ColorRole.WindowText, QColor("grey"))
        header.setPalette(palette)
        self.fold.setCollapsedIcon("▶")
        self.fold.setExpandedIcon("▼")
        self.fold.setDuration(0)
        self.fold.content().hide()
        self.fold.setContent(self.content.native)
        self.fold.toggled.connect(self._on_toggled)
        self.content.visible = False
        self.fold.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self.margins = (0, 0, 0, 0)
        if layout := self.fold.layout():
            layout.setContentsMargins(0, 0, 0, 0)
        self.native.layout().addWidget(self.fold)

    def _on_toggled(self, is_open: bool) -> None:
        # superqt fixes the height as it unfolds, but plots and wrapped text come later.
        self.content.native.setMaximumHeight(_ANY_HEIGHT)
        self.content.visible = is_open


def set_choices(box: ComboBox, choices: Sequence[tuple[str, object]], value: object) -> None:
    """Give `box` these (text, value) `choices` in this order, quietly; `value` stays if it can."""
    # magicgui finds an entry by its text, so equal texts must differ.
    texts = [text for text, _ in choices]
    repeats = [texts[:at].count(text) for at, text in enumerate(texts)]
    choices = [
        (f"{text} ({count + 1})" if count else text, one)
        for (text, one), count in zip(choices, repeats, strict=True)
    ]
    listed = [(box.native.itemText(index), one) for index, one in enumerate(box.choices)]
    with box.changed.blocked():
        if listed != choices:
            box.native.clear()
            box.choices = lambda _: choices
        if choices:
            box.value = value if value in box.choices else choices[0][1]


def set_quietly(control: ValueWidget[Any], value: object) -> None:
    """Show `value` in a control, without announcing it as the user's change."""
    with control.changed.blocked():
        control.value = value


def fit_to_span(box: FloatSpinBox, span: float) -> None:
    """Give a box of intensities the step and the decimals that suit data spanning `span`."""
    magnitude = math.floor(math.log10(span)) if 0 < span < math.inf else 0
    box.native.setDecimals(max(4 - magnitude, 2))
    box.native.setSingleStep(10.0 ** (magnitude - 2))


def intensity_box(label: str, tooltip: str, low: float = 0.0) -> FloatSpinBox:
    """Return a box for an amount in the image's unit; see `fit_to_span`."""
    box = FloatSpinBox(value=0, label=label, tooltip=tooltip, min=low, max=1e30, step=1.0)
    # Qt would make room for the longest number allowed.
    box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    box.native.setKeyboardTracking(False)
    return box


def whole_box(label: str, tooltip: str, low: int, high: float = LARGEST_INT) -> FloatSpinBox:
    """Return a box of whole numbers that, unlike magicgui's SpinBox, can show a word for `low`."""
    box = FloatSpinBox(
        value=low, label=label, tooltip=tooltip, min=low, max=min(high, LARGEST_INT), step=1.0
    )
    box.native.setDecimals(0)
    box.native.setKeyboardTracking(False)
    return box


def percent_box(label: str, tooltip: str, value: float = 0, decimals: int = 1) -> FloatSpinBox:
    """Return a box for a share, from 0 to 100%."""
    box = FloatSpinBox(value=value, label=label, tooltip=tooltip, min=0, max=100, step=1.0)
    box.native.setDecimals(decimals)
    box.native.setSuffix(" %")
    box.native.setKeyboardTracking(False)
    return box
