"""`python -m cdf.engine.backend FOLDER CONSOLE_PID`. Only `client.Backend` starts it."""

import os
import shutil
import signal
import sys
import threading
import time

from cdf.engine.backend.server import Server

_GRACE_S = 3.0


def main(folder: str, console_pid: int) -> None:
    server = Server(f"ipc://{folder}")

    def watch() -> None:
        """Outlive neither a console that was killed, nor by much the order to stop while a source is stuck."""
        while os.getppid() == console_pid and not server.stopping:
            time.sleep(0.2)
        server.stop()
        time.sleep(_GRACE_S)
        tidy()
        os._exit(1)

    def tidy() -> None:
        if os.getppid() != console_pid:
            shutil.rmtree(folder, ignore_errors=True)

    signal.signal(signal.SIGTERM, lambda *_: server.stop())
    threading.Thread(target=watch, daemon=True).start()
    server.run()
    tidy()


main(sys.argv[1], int(sys.argv[2]))
