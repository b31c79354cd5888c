"""A plain list with columns."""

from typing import Generic, TypeVar

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QSize, Qt
from PySide6.QtWidgets import QHeaderView, QTableView

from . import theme, tips

T = TypeVar("T")
Role = Qt.ItemDataRole
_Index = QModelIndex | QPersistentModelIndex


class Rows(QAbstractTableModel, Generic[T]):
    def __init__(self, titles: list[str]) -> None:
        super().__init__()
        self.rows: list[T] = []
        self._titles = titles

    def cell(self, item: T, column: int, role: int) -> object:
        raise NotImplementedError

    def show(self, rows: list[T]) -> None:
        if rows and len(rows) == len(self.rows):
            self.rows = rows
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(self._titles) - 1))
            return
        self.beginResetModel()
        self.rows = rows
        self.endResetModel()

    def rowCount(self, parent: _Index | None = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: _Index | None = None) -> int:
        return len(self._titles)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> object:
        return self._titles[section] if role == Role.DisplayRole and orientation == Qt.Orientation.Horizontal else None

    def data(self, index: _Index, role: int = Role.DisplayRole) -> object:
        return self.cell(self.rows[index.row()], index.column(), role) if role in _ROLES else None


_ROLES = {
    int(role.value)
    for role in (Role.DisplayRole, Role.ForegroundRole, Role.BackgroundRole, Role.DecorationRole, Role.ToolTipRole)
}


def table_of(model: QAbstractTableModel, widest: list[str], hint: str) -> QTableView:
    """Each column is as wide as its `widest` text, and the last takes the rest."""
    table = QTableView()
    table.setModel(model)
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setIconSize(QSize(10, 10))
    table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    table.setSelectionMode(QTableView.SelectionMode.NoSelection)
    table.setFont(theme.font(12))
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(21)
    header = table.horizontalHeader()
    header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
    header.setStretchLastSection(True)
    header.setToolTip(tips.tip(hint))
    for column, text in enumerate(widest):
        header.resizeSection(column, table.fontMetrics().horizontalAdvance(text) + 10)
    return table
