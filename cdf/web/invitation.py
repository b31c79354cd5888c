"""What is printed at the start: the page's addresses, and a QR code for a phone's camera."""

import io
import platform

import ifaddr
import segno

from cdf.net.hosts import is_loopback
from cdf.web.access import Access

_ANY = ("0.0.0.0", "::")
_WHITE_ON_BLACK, _PLAIN = "\033[97;40m", "\033[0m"  # the code must not come out as a negative on a light terminal


def invitation(access: Access, encoding: str, has_colours: bool) -> str:
    def url(host: str, secret: str | None) -> str:
        host = f"[{host}]" if ":" in host else host
        return f"{access.scheme}://{host}:{access.port}/" + (f"{secret}/" if secret else "")

    hosts = _own_addresses() if access.host in _ANY else [access.host]
    control = [url(host, access.secrets.get("control")) for host in hosts]
    lines = [f"The page is at {control[0]}", *(f"         or at {other}" for other in control[1:])]
    if access.secrets:
        lines.append(f"To watch only: {url(hosts[0], access.secrets['watch'])}")
        lines += [f"{_WHITE_ON_BLACK}{row}{_PLAIN}" if has_colours else row for row in _code(control[0], encoding)]
    return "\n".join(lines)


def _own_addresses() -> list[str]:
    """Those of Wi-Fi come first, since that is how a phone will come. With no network yet, there is only a name."""
    adapters = sorted(ifaddr.get_adapters(), key=lambda each: not each.nice_name.lower().startswith(("wl", "wi")))
    found = [ip.ip for adapter in adapters for ip in adapter.ips if isinstance(ip.ip, str)]
    reachable = [each for each in found if not (is_loopback(each) or each.startswith("169.254."))]
    return reachable or [f"{platform.node().partition('.')[0]}.local"]


def _code(url: str, encoding: str) -> list[str]:
    code = segno.make(url, error="l", micro=False)
    code.terminal(text := io.StringIO(), compact=True)
    if text.getvalue().encode(encoding, "replace").count(b"?"):  # a code page with no half blocks
        return ["".join("  " if is_dark else "##" for is_dark in row) for row in code.matrix_iter()]
    return text.getvalue().splitlines()
