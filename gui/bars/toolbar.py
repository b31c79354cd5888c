"""The toolbar, which on a narrow screen gives up its least needed buttons to its menu."""

from PySide6.QtGui import QAction, QResizeEvent
from PySide6.QtWidgets import QMenu, QSizePolicy, QToolBar, QToolButton, QWidget

Entry = QAction | tuple[str, list[QAction]] | None  # a command, a menu of them, or a rule


class Toolbar(QToolBar):
    def __init__(
        self, menu: list[Entry], groups: list[list[QAction]], pages: list[QAction], spare: list[QAction]
    ) -> None:
        """The `spare` buttons go in that order, and the `pages` stay on the right."""
        super().__init__("Commands", movable=False)
        self.setObjectName("commands")
        self.toggleViewAction().setVisible(False)
        opener = QToolButton()
        opener.setText("Menu")
        opener.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._menu = QMenu(opener)
        self._menu.setToolTipsVisible(True)
        self._rule = self._menu.addSeparator()  # under what has been given up
        for entry in menu:
            if isinstance(entry, tuple):
                inner = self._menu.addMenu(entry[0])
                inner.setToolTipsVisible(True)
                inner.addActions(entry[1])
            else:
                self._menu.addSeparator() if entry is None else self._menu.addAction(entry)
        opener.setMenu(self._menu)
        self.addWidget(opener)
        for group in groups:
            self.addSeparator()
            self.addActions(group)
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.addWidget(gap)
        self.addActions(pages)
        self._order, self._spare = self.actions(), spare
        self._gone: list[tuple[QAction, int]] = []  # each with the width in pixels that would bring it back

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        while self._gone and self._gone[-1][1] <= self.width():
            action = self._gone.pop()[0]
            later = self._order[self._order.index(action) :]
            self._menu.removeAction(action)
            self.insertAction(next(each for each in later if each in self.actions()), action)
        while len(self._gone) < len(self._spare) and (needed_px := self.sizeHint().width()) > self.width():
            action = self._spare[len(self._gone)]
            self._gone.append((action, needed_px))
            self.removeAction(action)
            self._menu.insertAction(self._rule, action)
        if layout := self.layout():
            layout.activate()  # or Qt hides the last buttons until the next frame
