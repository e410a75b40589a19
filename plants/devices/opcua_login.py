"""Who an OPC UA client is, and how its channel is protected. No message holds a secret."""

import ipaddress
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from plants.devices.driver import library
from plants.devices.table import Table

_POLICIES = {
    name: name for name in ("None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
}
_MODES = {name: name for name in ("SignAndEncrypt", "Sign")}


class Login:
    """The keys of a rig file on users and certificates."""

    def __init__(self, settings: Table, host: str) -> None:
        self._settings = settings
        self._user = settings.text("user", "username")
        self._password = _secret(settings, "password")
        self._key_password = _secret(settings, "private_key_password")
        self._files = {
            keys[0]: settings.file(*keys)
            for keys in (
                ("certificate", "cert", "client_certificate"),
                ("private_key", "key", "client_key"),
                ("server_certificate", "server_cert"),
                ("user_certificate", "user_cert"),
                ("user_private_key", "user_key"),
            )
        }
        given = settings.choice("security", "security_policy", "policy", among=_POLICIES)
        self._policy = given or ("Basic256Sha256" if self._files["certificate"] else "None")
        self._mode = settings.choice("security_mode", "mode", among=_MODES) or "SignAndEncrypt"
        self._check(chose_policy=given is not None, host=host)

    @property
    def advice(self) -> str:
        """What to look at when the server does not let this client in."""
        login = "user and its password" if self._user else "whether it needs a user"
        if self._policy == "None":
            return f"check {login}, that the server runs, and that it allows no security"
        return (
            f"check {login}, that the server runs and offers {self._policy} with {self._mode}, "
            "that it trusts certificate, and that server_certificate is its own"
        )

    async def prepare(self, client: Any) -> None:
        """Set up a client before it connects."""
        if self._user:
            client.set_user(self._user)
            client.set_password(self._password or "")
        if self._files["user_certificate"]:
            client.user_certificate = await self._load("user_certificate")
            client.user_private_key = await self._load("user_private_key")
        if self._policy == "None":
            return
        policies = library("asyncua.crypto.security_policies", "opcua")
        mode = library("asyncua.ua", "opcua").MessageSecurityMode[self._mode]
        own, key, server = [
            await self._load(name) for name in ("certificate", "private_key", "server_certificate")
        ]
        # A server refuses a client whose name is not the one in its certificate.
        client.application_uri = _application_uri(own) or client.application_uri
        policy = getattr(policies, f"SecurityPolicy{self._policy}")
        client.security_policy = policy(server, own, key, mode)
        client.uaclient.set_security(client.security_policy)

    def _check(self, chose_policy: bool, host: str) -> None:
        settings, files = self._settings, self._files
        if self._policy != "None":
            for name in ("certificate", "private_key", "server_certificate"):
                settings.require(files[name], name, f"security {self._policy} needs that file")
        elif files["private_key"] or files["server_certificate"] or files["certificate"]:
            raise settings.error("certificates need a secure channel; set certificate and security")
        if files["user_certificate"] or files["user_private_key"]:
            for name in ("user_certificate", "user_private_key"):
                settings.require(files[name], name, "a login by certificate needs that file")
        if self._password is not None:
            settings.require(self._user, "user", "add the name that the password belongs to")
            if self._policy == "None" and not chose_policy and not _is_local(host):
                raise settings.error(
                    "others on the network could read the password; add certificate, private_key "
                    'and server_certificate, or accept the risk with security = "none"'
                )

    async def _load(self, name: str) -> Any:
        crypto = library("asyncua.crypto.uacrypto", "opcua")
        content = Path(str(self._files[name])).read_bytes()
        form = "pem" if b"-----BEGIN" in content else "der"
        if not name.endswith("key"):
            with suppress(ValueError):
                return await crypto.load_certificate(content, form)
            raise self._settings.error(f"{name} is not a certificate; give a PEM or DER file")
        for password in (None, self._key_password):
            with suppress(TypeError, ValueError):
                return await crypto.load_private_key(content, password, form)
        raise self._settings.error(
            f"{name} cannot be opened; give a PEM or DER key, and for an encrypted one the right "
            "private_key_password_env"
        )


def _secret(settings: Table, name: str) -> str | None:
    """Return a secret from the environment or from a file of its own."""
    variable, file = settings.text(f"{name}_env"), settings.file(f"{name}_file")
    if variable and file:
        raise settings.error(f"{name}_env and {name}_file are both set; remove one")
    if file:
        return file.read_text("utf-8-sig", "replace").rstrip("\r\n")
    if variable and variable not in os.environ:  # it may be the password itself: never echo it
        raise settings.error(f"the environment variable that {name}_env names is not set; set it")
    return os.environ[variable] if variable else None


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _application_uri(certificate: Any) -> str | None:
    x509 = library("cryptography.x509", "opcua")
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)
    return None
