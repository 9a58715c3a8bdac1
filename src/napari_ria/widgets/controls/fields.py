"""Small building blocks that make the widgets look and behave alike."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QAbstractSlider, QAbstractSpinBox, QComboBox, QSizePolicy, QWidget

# Qt does not wrap a plain tooltip, however long.
_TOOLTIP_COLUMNS = 60
#: The most that a `whole_box` shows.
LARGEST_INT = 2**31 - 1
#: The entry for no layer in a list; magicgui takes None for "nothing chosen yet".
NO_LAYER = ""
#: What a file dialog lists when it asks for a recipe.
RECIPE_FILTER = "Recipes and results (*.toml *.tif *.tiff *.png)"


def form(*widgets: Widget) -> Container[Any]:
    """Return `widgets` one below the other, with their labels beside them."""
    group = _group(widgets, labels=True)
    _LabelAligner(group.native)
    return group


def column(*widgets: Widget) -> Container[Any]:
    """Return `widgets` one below the other, at full width."""
    return _group(widgets, labels=False)


def row(*widgets: Widget) -> Container[Any]:
    """Return `widgets` side by side."""
    return _group(widgets, labels=False, layout="horizontal")


def _group(widgets: tuple[Widget, ...], **options: Any) -> Container[Any]:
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
    group: Container[Any] = Container(widgets=widgets, **options)
    group.margins = (0, 0, 0, 0)
    group.native.layout().setSpacing(4)
    return group


class _LabelAligner(QObject):
    """Gives a form's labels one width once shown; magicgui measures them in the wrong font."""

    def __init__(self, native: Any) -> None:
        super().__init__(native)
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.LayoutRequest):
            layout = watched.layout()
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

    def __init__(self, control: Any) -> None:
        super().__init__(control)
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        control.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel or watched.hasFocus():
            return False
        event.ignore()
        return True


def embed(native: QWidget) -> Container[Any]:
    """Return a magicgui container that holds a plain Qt widget."""
    holder = column()
    holder.native.layout().addWidget(native)
    return holder


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    """Return a button that calls `action`."""
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(lambda: action())
    return widget


def debounce_timer(parent: QObject, milliseconds: int, action: Callable[[], Any]) -> QTimer:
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


class Section(Container[Any]):
    """A titled group of widgets that starts folded away, all but its `summary`."""

    def __init__(
        self, title: str, tooltip: str, *widgets: Widget, summary: Note | None = None
    ) -> None:
        self._title = title
        self.header = PushButton(tooltip=tooltip)
        self.header.native.setCheckable(True)
        self.header.native.setStyleSheet("text-align: left; background: transparent")
        self.content = column(*widgets)
        parts: list[Widget] = [self.header, *([] if summary is None else [summary]), self.content]
        super().__init__(widgets=[column(*parts)], labels=False)
        self.margins = (0, 0, 0, 0)
        self.header.native.toggled.connect(self.expand)
        self.expand(False)

    def expand(self, expanded: bool = True) -> None:
        """Unfold the content, or fold it away."""
        self.header.native.setChecked(expanded)
        self.header.text = f"{'▾' if expanded else '▸'} {self._title}"
        self.content.visible = expanded


def set_choices(box: ComboBox, choices: list[tuple[str, Any]], value: Any) -> None:
    """Give `box` these (text, value) `choices` in this order, quietly; `value` stays if it can."""
    listed = [(box.native.itemText(index), one) for index, one in enumerate(box.choices)]
    with box.changed.blocked():
        if listed != choices:
            box.native.clear()
            box.choices = lambda _: choices
        if choices:
            box.value = value if value in box.choices else choices[0][1]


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
