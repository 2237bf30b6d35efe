"""Mutual TLS from a shared secret: every process derives the same certificate, and trusts no other."""

import hashlib
import secrets
import ssl
import tempfile
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, PrivateFormat


class Tls(NamedTuple):
    listening: ssl.SSLContext
    dialling: ssl.SSLContext


def tls_from(secret: bytes) -> Tls:
    """Set up mutual TLS from a shared secret. Every process derives one certificate, and trusts no other."""
    # Whoever connects sees the public key, and can test guesses of the secret on it. scrypt slows each guess.
    seed = hashlib.scrypt(secret, salt=b"cpd-flow links", n=2**14, r=8, p=1, dklen=32)
    key = Ed25519PrivateKey.from_private_bytes(seed)
    certificate, password = _certificate_of(key), secrets.token_hex(32).encode()
    locked_key = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, BestAvailableEncryption(password))
    tls = Tls(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    with tempfile.NamedTemporaryFile(buffering=0) as file:  # `ssl` loads a key only from a file
        file.write(certificate + locked_key)
        for side in tls:
            side.check_hostname, side.verify_mode = False, ssl.CERT_REQUIRED
            side.minimum_version = ssl.TLSVersion.TLSv1_3
            side.load_cert_chain(file.name, password=password)
            side.load_verify_locations(cadata=certificate.decode())
    return tls


def _certificate_of(key: Ed25519PrivateKey) -> bytes:
    """Make a self-signed certificate.

    Ed25519 signs with no randomness, so every process gets the same one.
    """
    name = x509.Name.from_rfc4514_string("CN=cpd-flow")
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).serial_number(1)
    builder = builder.not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
    builder = builder.not_valid_after(datetime(9999, 1, 1, tzinfo=UTC))
    return builder.public_key(key.public_key()).sign(key, None).public_bytes(Encoding.PEM)
