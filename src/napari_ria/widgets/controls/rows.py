"""A table for thousands of rows, which draws only those in view."""

import html
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableView

from ...files.names import counting_order
from ...measure.reports.figures import ORANGE
from ...plain_numbers import plain
from .table import ROW_HEIGHT, style_table

_WIDEST, _MEASURED_ROWS = 150, 30
_ROLE = Qt.ItemDataRole


def _written(name: str, value: Any) -> str:
    return "" if value is None else plain(value, 4) if isinstance(value, float) else str(value)


class _Model(QAbstractTableModel):
    def __init__(self, written: Callable[[str, Any], str]) -> None:
        super().__init__()
        self.written = written
        self.headings: dict[str, str] = {}
        self.rows: Sequence[Sequence[Any]] = []
        self.order: list[int] = []
        self.marks: Mapping[int, Collection[str]] = {}
        self.sorted_by = -1, Qt.SortOrder.AscendingOrder

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.headings):
            return None
        name, tooltip = list(self.headings.items())[section]
        return name if role == _ROLE.DisplayRole else tooltip if role == _ROLE.ToolTipRole else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        row, name = self.order[index.row()], list(self.headings)[index.column()]
        value = self.rows[row][index.column()]
        if role == _ROLE.DisplayRole:
            return self.written(name, value)
        if role == _ROLE.ToolTipRole and isinstance(value, str) and value:
            # Qt reads a tooltip as markup if it looks like it, so it is given as markup.
            return f"<p style='white-space: pre-wrap'>{html.escape(value)}</p>"
        if role == _ROLE.TextAlignmentRole and not isinstance(value, str):
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        is_marked = name in self.marks.get(row, ())
        return QColor(ORANGE) if role == _ROLE.ForegroundRole and is_marked else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        """Sort by value, with numbers before text and empty cells last."""
        self.beginResetModel()
        self.sorted_by, self.order = (column, order), list(range(len(self.rows)))
        if 0 <= column < len(self.headings):
            cells = [row[column] for row in self.rows]
            ranks = [(1, counting_order(c)) if isinstance(c, str) else (0, c or 0) for c in cells]
            self.order.sort(key=ranks.__getitem__, reverse=order == Qt.SortOrder.DescendingOrder)
            self.order.sort(key=lambda at: cells[at] in (None, ""))
        self.endResetModel()


class RowsView(QTableView):
    """Read-only rows that sort by any column; `written` gives a cell's text, from its column."""

    def __init__(
        self, tooltip: str, most_rows: int, written: Callable[[str, Any], str] = _written
    ) -> None:
        super().__init__()
        self._model, self._most_rows = _Model(written), most_rows
        self.setModel(self._model)
        self.setWordWrap(False)
        style_table(self, tooltip).setResizeContentsPrecision(_MEASURED_ROWS)
        self.setSortingEnabled(True)

    def fill(self, headings: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> None:
        """Show `rows` under `headings`, which map to their tooltips, in the user's chosen order."""
        model, bar = self._model, self.verticalScrollBar()
        assert bar is not None
        position, is_new = (
            bar.value(),
            len(model.rows) < _MEASURED_ROWS or headings != model.headings,
        )
        model.headings, model.rows, model.marks = dict(headings), rows, {}
        model.sort(*model.sorted_by)
        for column in range(len(headings)) if is_new else ():
            self.resizeColumnToContents(column)
            self.setColumnWidth(column, min(self.columnWidth(column), _WIDEST))
        # The heading and the scroll bar take about a row each.
        self.setFixedHeight(ROW_HEIGHT * (min(len(rows), self._most_rows) + 2) + 6)
        bar.setValue(position)

    def mark(self, marks: Mapping[int, Collection[str]]) -> None:
        """Colour these columns of the rows with these numbers."""
        self._model.marks = marks
        self.update()

    def row_at(self, index: QModelIndex) -> int:
        """Return the number, among the rows that were given, of the one that is shown here."""
        return self._model.order[index.row()]
