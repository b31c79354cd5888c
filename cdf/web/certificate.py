"""The certificate for HTTPS, without which a browser gives a page no position."""

import ipaddress
import ssl
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from cdf.base.errors import InputError, file_errors

_LIFE = timedelta(days=820)  # Apple's systems refuse one of more than 825
_MOST_BYTES = 1 << 20


def make_certificate(names: Iterable[str]) -> bytes:
    """One that signs itself, followed by its key. It can vouch for no other site."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "cdf direction finder")])
    from_time = datetime.now(UTC) - timedelta(days=2)
    known_as = [_general(name) for name in sorted({*names, "127.0.0.1"}) if name.isascii()]
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(from_time)
        .not_valid_after(from_time + _LIFE)
        .add_extension(x509.SubjectAlternativeName(known_as), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + private


def has_expired(path: Path) -> bool:
    return _load(path).not_valid_after_utc < datetime.now(UTC)


def names_in(path: Path) -> set[str]:
    with suppress(x509.ExtensionNotFound):
        known_as = _load(path).extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return {name.lower() for name in known_as.get_values_for_type(x509.DNSName)}
    return set()


def tls_context(path: Path) -> ssl.SSLContext:
    _load(path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(path, password="")  # or OpenSSL would wait for one to be typed
    except ssl.SSLError as error:
        raise InputError(f"{path} lacks its private key; add the key to the end of it, with no password") from error
    return context


def _load(path: Path) -> x509.Certificate:
    with file_errors("read", path), path.open("rb") as file:
        text = file.read(_MOST_BYTES)
    try:
        return x509.load_pem_x509_certificate(text)
    except ValueError as error:
        raise InputError(f"{path} is not a PEM certificate; give another, or remove it if cdf made it") from error


def _general(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)
