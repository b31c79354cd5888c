"""Who may watch and who may control: the secrets, and the checks on Host and Origin."""

import hmac
import ipaddress
import os
import platform
import re
import secrets
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from cdf.base.errors import InputError, file_errors
from cdf.net.hosts import is_loopback
from cdf.web.certificate import has_expired, make_certificate, names_in, tls_context

Role = Literal["control", "watch"]
ROLES: tuple[Role, ...] = ("control", "watch")
_SECRET_BYTES = 16
_SECRET = re.compile(r"[\w-]{22,100}", re.ASCII)


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    secrets: dict[Role, str]  # none on plain loopback, where whoever can connect may control
    tls: ssl.SSLContext | None = None
    names: frozenset[str] = frozenset({"localhost"})  # by which it may be called, beside its addresses

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    def role_of(self, secret: str) -> Role | None:
        if not self.secrets:
            return "control"
        given = secret.encode("utf-8", "replace")
        return next((role for role, own in self.secrets.items() if hmac.compare_digest(given, own.encode())), None)

    def knows_host(self, header: str) -> bool:
        """Another site can point its own name at this computer, but it cannot be served from a bare address of it."""
        try:
            name = (urlsplit(f"//{header}").hostname or "").rstrip(".")
            if name in self.names or f"*.{name.partition('.')[2]}" in self.names:
                return True
            return ipaddress.ip_address(name).is_loopback or bool(self.secrets)
        except ValueError:
            return False

    def is_own_origin(self, origin: str, host_header: str) -> bool:
        return origin.lower() == f"{self.scheme}://{host_header}".lower()


def open_access(host: str, port: int, secure: bool, folder: Path | None, certificate: Path | None) -> Access:
    if is_loopback(host) and not (secure or certificate):
        return Access(host, port, {})
    folder, computer = folder or _settings_folder() / "cdf/web", platform.node().lower()
    names = {"localhost", host.lower(), computer, f"{computer.partition('.')[0]}.local"} - {""}
    if certificate is None:
        certificate = folder / "certificate.pem"
        if not certificate.exists() or has_expired(certificate):
            _keep(certificate, make_certificate(names))
    tls = tls_context(certificate)
    kept = {role: _secret(folder / f"{role}.secret") for role in ROLES}
    if len(set(kept.values())) < len(kept):
        raise InputError(f"the two secrets in {folder} are the same; remove watch.secret, and cdf makes another")
    return Access(host, port, kept, tls, frozenset(names | names_in(certificate)))


def _secret(path: Path) -> str:
    if not path.exists():
        _keep(path, f"{secrets.token_urlsafe(_SECRET_BYTES)}\n".encode())
    with file_errors("read", path):
        secret = path.read_text("ascii", "replace").strip()
    if not _SECRET.fullmatch(secret):
        raise InputError(f"{path} is not a secret of 22 to 100 letters and digits; remove it, and cdf makes another")
    return secret


def _keep(path: Path, content: bytes) -> None:
    """For its owner's eyes alone, and whole even if the power is pulled."""
    with file_errors("write", path):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        (draft := path.with_suffix(".part")).unlink(missing_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def _settings_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming")
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
