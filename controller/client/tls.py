"""Saying why TLS to a controller failed. ``ssl`` is imported late, to keep ``--help`` quick."""

from urllib.parse import urlsplit

from controller.client.errors import ApiError

_HANDSHAKE_TIMEOUT = 2.0
# OpenSSL's X509_V_ERR codes, and its reasons for an answer that is not TLS.
_NOT_YET_VALID, _EXPIRED = 9, 10
_UNKNOWN_ISSUER = (2, 18, 19, 20, 21)
_OTHER_NAME = (62, 64)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")


def check_ca_file(path: str) -> None:
    import ssl

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        detail = f"The CA file {path} holds no certificate in PEM format, or a damaged one."
        raise ApiError("invalid_file", detail) from None
    except OSError as error:
        detail = f"Cannot read the CA file {path}: {error.strerror}."
        raise ApiError("invalid_file", detail) from None


def why_refused(error: BaseException, url: str, ca_file: str | None) -> str | None:
    """None unless it shows that the handshake failed, so that no request was sent."""
    import ssl

    while not isinstance(error, ssl.SSLError):
        if (inner := error.__cause__ or error.__context__) is None:
            return None
        error = inner
    if not isinstance(error, ssl.SSLCertVerificationError):
        if getattr(error, "reason", None) not in _NOT_TLS:
            return None
        return f"{url} does not speak TLS. Use http://, or give the controller a tls_cert."
    start = f"The certificate of {url}"
    if error.verify_code == _EXPIRED:
        return f"{start}, or its CA's, has expired. Renew it, or check this machine's clock."
    if error.verify_code == _NOT_YET_VALID:
        return f"{start}, or its CA's, is not valid yet. Check this machine's clock."
    if error.verify_code in _OTHER_NAME:
        host = urlsplit(url).hostname
        advice = "Use a name or address from its subjectAltName in Client(url=...)."
        return f"{start} is not for {host}. {advice}"
    if error.verify_code not in _UNKNOWN_ISSUER:
        return f"{start} is refused: {error.verify_message}."
    if ca_file:
        return f"{start} is not trusted: no CA in {ca_file} signed it."
    advice = "Give its CA's certificate with Client(ca_file=...) or FITROUTE_CA_FILE."
    return f"{start} is not trusted. {advice}"


def is_spoken_at(url: str) -> bool:
    """Try a handshake with an http:// URL's port, and send nothing more."""
    import socket
    import ssl

    parts, trusting_nobody = urlsplit(url), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        with (
            socket.create_connection((parts.hostname, parts.port or 80), _HANDSHAKE_TIMEOUT) as tcp,
            trusting_nobody.wrap_socket(tcp, server_hostname=parts.hostname),
        ):
            return True
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError)
