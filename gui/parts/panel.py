"""A dock with pages. Their names are its title bar, which spends no height twice."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDockWidget, QSizePolicy, QStackedWidget, QTabBar, QWidget

from .widgets import button, row


class Page(QWidget):
    """`tools` go in the title bar while it is showing."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title = title
        self.tools = QWidget()
        self.setAccessibleName(title)


class Panel(QDockWidget):
    turned = Signal()
    filled = Signal()  # the operator wants it to fill the window, or no longer to
    wanted = Signal()  # just before it is shown, while room can still be made for it

    def __init__(self, name: str, *pages: Page) -> None:
        super().__init__(name)
        self.setObjectName(name)
        self.pages = pages
        self._stack = QStackedWidget()
        self._stack.setAutoFillBackground(True)
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setElideMode(Qt.TextElideMode.ElideRight)
        self.tabs.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        for page in pages:
            self._stack.addWidget(page)
            self.tabs.addTab(page.title)
        closer = button("✕", self.close, "Close this panel")
        closer.setProperty("framed", False)
        closer.setAccessibleName(f"Close {name}")
        filler = button("□", self.filled.emit, "Fill the window with this panel, or put it back (F)")
        filler.setProperty("framed", False)
        filler.setAccessibleName(f"Fill the window with {name}")
        title = row(self.tabs, None, *(page.tools for page in pages), filler, closer, margin=4)
        title.setAutoFillBackground(True)
        self.setTitleBarWidget(title)
        self.setWidget(self._stack)
        self.tabs.currentChanged.connect(self._turn)
        self._turn(0)

    def is_showing(self, page: Page) -> bool:
        return not self.isHidden() and self._stack.currentWidget() is page

    def show_page(self, page: Page) -> None:
        self.wanted.emit()
        self.tabs.setCurrentIndex(self.pages.index(page))
        self.show()
        self.raise_()

    def toggle(self, page: Page) -> None:
        self.hide() if self.is_showing(page) else self.show_page(page)

    def _turn(self, index: int) -> None:
        self._stack.setCurrentIndex(index)
        for number, page in enumerate(self.pages):
            page.tools.setVisible(number == index)
            policy = QSizePolicy.Policy.Preferred if number == index else QSizePolicy.Policy.Ignored
            page.setSizePolicy(policy, policy)  # or the largest page would set the least size of all
        self.turned.emit()
