"""A read-only table that fits a dock, and sorts by its values rather than by their text."""

import html
import math
from collections.abc import Callable, Collection, Mapping, Sequence

from magicgui.widgets import Table
from natsort import index_natsorted
from qtpy.QtCore import QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QStyledItemDelegate, QStyleOptionViewItem

from ...plain_numbers import plain
from .fields import ORANGE

_ROW_HEIGHT, _WIDEST = 22, 140
# Qt makes an object of every cell, so a longer table would hold up the viewer.
_MOST_LISTED = 1000


class _Cells(QStyledItemDelegate):
    """Shortens the names in the first column in their middle, and sentences at their end."""

    def initStyleOption(self, option: QStyleOptionViewItem | None, index: QModelIndex) -> None:
        super().initStyleOption(option, index)
        if option is not None and index.column() == 0:
            option.textElideMode = Qt.TextElideMode.ElideMiddle


class RowsTable:
    """Lay out `widget`. It grows to `most_rows` rows, and then scrolls.

    Parameters
    ----------
    wide
        The heading of the column that takes the room that is left, if one does.
    formats
        That of the numbers under a heading, such as ".2f"; the default is four digits.
    """

    def __init__(
        self, tooltip: str, most_rows: int, wide: str = "", formats: Mapping[str, str] = {}
    ) -> None:
        self.widget = Table(tooltip=tooltip, visible=False)
        self.widget.read_only = True
        self._most_rows, self._wide, self._formats = most_rows, wide, formats
        self._headings: Sequence[str] = ()
        self._rows: Sequence[Sequence[object]] = ()
        self._marked: Collection[int] = ()
        self._order: list[int] = []
        self._sorted_by: tuple[int, bool] | None = None
        view = self.widget.native
        # magicgui's own delegate would write a name such as 007 as the number 7.
        view.setItemDelegate(_Cells(view))
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        view.setWordWrap(False)
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        view.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        view.horizontalHeader().setStyleSheet("QHeaderView::section { padding: 2px }")
        view.horizontalHeader().sectionClicked.connect(self._sort)

    def on_clicked(self, action: Callable[[int], object], twice: bool = False) -> None:
        """Call `action` with the number, among the rows that were given, of one that is clicked."""
        view = self.widget.native
        signal = view.cellDoubleClicked if twice else view.cellClicked
        signal.connect(lambda row, _: action(self._order[row]))

    def fill(
        self,
        headings: Sequence[str],
        rows: Sequence[Sequence[object]],
        marked: Collection[int] = (),
    ) -> None:
        """Show `rows` in the order that the user chose, with those at `marked` in orange."""
        self._headings, self._rows, self._marked = headings, rows, marked
        order = list(range(len(rows)))
        if self._sorted_by and self._sorted_by[0] < len(headings):
            column, backwards = self._sorted_by
            cells = [row[column] for row in rows]
            order = sorted(
                index_natsorted(cells, reverse=backwards), key=lambda at: cells[at] is None
            )
        self._order = order[:_MOST_LISTED]
        texts = [list(map(self._written, headings, rows[at])) for at in self._order]
        self.widget.value = {"data": texts, "index": range(len(texts)), "columns": headings}
        view = self.widget.native
        view.blockSignals(True)
        for place, at in enumerate(self._order):
            for column, value in enumerate(rows[at]):
                item = view.item(place, column)
                if isinstance(value, str) and value:
                    # Qt reads a tooltip as markup if it looks like it, so it is given as markup.
                    item.setToolTip(f"<p style='white-space: pre-wrap'>{html.escape(value)}</p>")
                if at in marked:
                    item.setForeground(QColor(ORANGE))
        view.blockSignals(False)
        header = view.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        view.resizeColumnsToContents()
        for column in range(len(headings)):
            view.setColumnWidth(column, min(view.columnWidth(column), _WIDEST))
        if self._wide in headings:
            header.setSectionResizeMode(headings.index(self._wide), QHeaderView.ResizeMode.Stretch)
        # The heading takes a row, and so does the scroll bar of a table with no wide column.
        lines = min(len(rows), self._most_rows) + (1 if self._wide else 2)
        view.setFixedHeight(_ROW_HEIGHT * lines + 10)
        self.widget.visible = bool(rows)

    def note(self) -> str:
        """Return a sentence that says so, if there are too many rows to list."""
        cut = f"The first {_MOST_LISTED:,} of {len(self._rows):,} rows are listed."
        return cut if len(self._rows) > _MOST_LISTED else ""

    def _sort(self, column: int) -> None:
        self._sorted_by = column, self._sorted_by == (column, False)
        self.fill(self._headings, self._rows, self._marked)

    def _written(self, heading: str, value: object) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        form = self._formats.get(heading)
        text = format(value, form) if form else plain(value, 4)
        return "" if math.isnan(value) else text.replace("inf", "∞")
