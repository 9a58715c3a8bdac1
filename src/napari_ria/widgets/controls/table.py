"""A table of scores that sorts, copies and saves."""

import html
import math
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import QMimeData, Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QHeaderView,
    QTableView,
    QTableWidget,
    QTableWidgetItem,
)

from ...measure.tables import as_text, csv_text, save_csv
from ...plain_numbers import plain
from .fields import button
from .paths import ask_where

Export = Callable[[], tuple[Sequence[str], Sequence[Sequence[object]]]]

#: The heading, format and tooltip of each score, by its name in an export.
COLUMNS = {
    "psnr": ("PSNR", ".2f", "Peak signal-to-noise ratio, in dB. Higher is better."),
    "ssim": ("SSIM", ".3f", "Structural similarity. 1 is identical."),
    "mse": ("MSE", ".4g", "Mean squared error. Lower is better."),
    "risk": ("Error", ".4g", "Estimated RMS distance from the unknown truth. Lower is better."),
    "residual_ratio": (
        "Removed",
        ".2f",
        "What was taken from the image, over the expected noise.\n"
        "Near 1 is right; above, detail was lost; below, noise is left.",
    ),
    "residual_structure": ("Structure", ".2f", "Structure in what was taken away. 0 is best."),
    "seconds": ("Time (s)", ".2f", "Seconds for one run, without tuning or measuring the noise."),
}
ROW_HEIGHT = 20


class Cell(QTableWidgetItem):
    """A cell that sorts by its value, not by how that is written."""

    def __init__(self, value: str | float | None, form: str = "", tooltip: str = "") -> None:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            super().__init__("")
            self.rank: Any = -math.inf
        else:
            super().__init__(value if isinstance(value, str) else _written(value, form))
            self.rank = value.casefold() if isinstance(value, str) else value
        self.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
        if not isinstance(value, str):
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if tooltip:
            # Qt reads a tooltip as markup if it looks like it, so it is given as markup.
            self.setToolTip(f"<p style='white-space: pre-wrap'>{html.escape(tooltip)}</p>")

    def __lt__(self, other: QTableWidgetItem) -> bool:
        return isinstance(other, Cell) and bool(self.rank < other.rank)


def _written(value: float, form: str) -> str:
    """Return a number in a format such as ".2f"; one such as ".4g" gives no exponent."""
    text = plain(value, int(form[1:-1] or 6)) if form.endswith("g") else format(value, form)
    return text.replace("inf", "∞")


def style_table(view: QTableView, tooltip: str) -> QHeaderView:
    """Give a table the low, unsorted rows that fit a dock, and return its headings."""
    view.setToolTip(tooltip)
    view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
    rows, columns = view.verticalHeader(), view.horizontalHeader()
    assert rows is not None
    assert columns is not None
    rows.hide()
    rows.setMinimumSectionSize(ROW_HEIGHT)
    rows.setDefaultSectionSize(ROW_HEIGHT)
    columns.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
    columns.setStyleSheet("QHeaderView::section { padding: 2px }")
    return columns


class ScoreTable(QTableWidget):
    """Read-only rows, each with a key that survives sorting and refilling."""

    def __init__(self, tooltip: str, most_rows: int) -> None:
        super().__init__()
        self._most_rows = most_rows
        self._header = style_table(self, tooltip)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)

    def fill(self, headings: dict[str, str], rows: dict[Any, list[Cell]]) -> None:
        """Show `rows` under `headings`, which map to their tooltips, in the user's chosen order."""
        selected, scrolled = self.selected_key(), self.verticalScrollBar()
        position = scrolled.value() if scrolled else 0
        self.blockSignals(True)
        self.setSortingEnabled(False)
        self.clearSelection()
        self.setRowCount(len(rows))
        self.setColumnCount(len(headings))
        for column, (heading, tooltip) in enumerate(headings.items()):
            item = QTableWidgetItem(heading)
            item.setToolTip(tooltip)
            self.setHorizontalHeaderItem(column, item)
        self._keys = list(rows)
        for row, cells in enumerate(rows.values()):
            cells[0].setData(Qt.ItemDataRole.UserRole, row)
            for column, cell in enumerate(cells):
                self.setItem(row, column, cell)
        self.setSortingEnabled(True)
        # The arrow would take more room than the numbers below it.
        self._header.setSortIndicatorShown(False)
        self._header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.select(selected)
        self.blockSignals(False)
        self._fit_rows()
        if scrolled:
            scrolled.setValue(position)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self._fit_rows()

    def _fit_rows(self) -> None:
        """Let long names take further lines, and show the first rows whole."""
        self.resizeRowsToContents()
        rows = range(min(self.rowCount(), self._most_rows))
        height = sum(map(self.rowHeight, rows)) or ROW_HEIGHT
        self.setFixedHeight(height + self._header.sizeHint().height() + 2 * self.frameWidth() + 2)

    def key_at(self, row: int) -> Any:
        """Return the key of the row that now stands at `row`."""
        item = self.item(row, 0)
        return None if item is None else self._keys[item.data(Qt.ItemDataRole.UserRole)]

    def ordered_keys(self) -> list[Any]:
        """Return the keys from top to bottom."""
        return [self.key_at(row) for row in range(self.rowCount())]

    def selected_key(self) -> Any:
        """Return the key of the selected row, or None."""
        return next((self.key_at(item.row()) for item in self.selectedItems()), None)

    def select(self, key: Any) -> None:
        """Select the row of `key`, if there is one."""
        if key in (keys := self.ordered_keys()):
            self.selectRow(keys.index(key))


def export_buttons(
    table: Export, file_name: str, attempt: Callable[[Callable[[], Any]], None]
) -> tuple[PushButton, PushButton]:
    """Return buttons that copy and save what `table` returns; `attempt` reports their errors."""
    return (
        button("Copy", "Copy the table as CSV.", lambda: attempt(lambda: _copy(table))),
        button(
            "Save CSV…",
            "Save the table, with all its digits.",
            lambda: attempt(lambda: _save(table, file_name)),
        ),
    )


def _copy(table: Export) -> None:
    columns, rows = table()
    content = QMimeData()
    content.setText(csv_text(columns, rows))
    # Spreadsheets paste CSV into one column, but spread this over their cells.
    lines = ("".join(f"<td>{html.escape(as_text(c))}</td>" for c in r) for r in (columns, *rows))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    content.setHtml(f'<meta charset="utf-8"><table>{body}</table>')
    if clipboard := QApplication.clipboard():
        clipboard.setMimeData(content)


def _save(table: Export, file_name: str) -> None:
    if path := ask_where(QApplication.activeWindow(), "Save the table", file_name, (".csv",)):
        save_csv(path, *table())
