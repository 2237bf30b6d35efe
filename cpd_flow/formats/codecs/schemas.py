"""Fetches schemas from a Schema Registry, and waits for the registry when it is down.

A message is rejected only if the registry says that its schema does not exist. Any other failure pauses or
stops the reading, so that no valid message is lost. No error or log line here holds a credential.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from cpd_flow.formats.extras import need
from cpd_flow.formats.fields.found import CannotRead, Refused
from cpd_flow.formats.message_format import MessageFormat

log = logging.getLogger("cpd_flow")

_NO_SUCH_SCHEMA = (40401, 40403)  # the registry's own codes; any other 404 may come from a proxy
_COMPILED = "serialized"
_REQUEST_SECONDS = 10.0
_LONGEST_PAUSE = 5.0
# A replica may not have heard of a new schema yet, so the first few unknown ids are asked for again.
_REPLICA_LAG_SECONDS = 3.0
_IDS_WAITED_FOR = 10
_UNKNOWN_FOR_SECONDS = 30.0
_UNKNOWN_REMEMBERED = 10_000


@dataclass(frozen=True)
class Schema:
    """A schema's kind, such as AVRO, and its text.

    `references` maps the name of each schema that it depends on to that schema's text, dependencies first.
    """

    kind: str
    text: str
    references: dict[str, str]


class Schemas:
    def __init__(self, options: MessageFormat, should_stop: Callable[[], bool]) -> None:
        library = need("confluent_kafka.schema_registry", "registry", "the format registry")
        given = options.schema_registry
        if not given:
            raise ValueError("the format registry needs schema_registry, the registry's URL")
        config = {"url": given} if isinstance(given, str) else dict(given)
        self._where = "the schema registry at " + _hosts(str(config.get("url")))
        self._patience, self._should_stop = options.outage_timeout, should_stop
        self._has_login = "basic.auth.user.info" in config or "@" in str(config.get("url"))
        self._unknown: dict[int, float] = {}  # when each id was last found to be unknown
        defaults = {"timeout": min(_REQUEST_SECONDS, self._patience), "max.retries": 0}
        try:
            self._client = library.SchemaRegistryClient(defaults | config)
            # A client remembers a schema by its id alone, so the compiled form needs a client of its own.
            self._protobuf_client = library.SchemaRegistryClient(defaults | config)
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(f"cannot set up {self._where}: {error}") from None

    def fetch(self, schema_id: int, subject: str | None = None) -> Schema:
        """Fetch a schema, trying again for up to `outage_timeout` while the registry is down.

        Raises `Refused` if the id is unknown, and `CannotRead` if time runs out or access is denied.
        """
        began = time.monotonic()
        known_bad = began - self._unknown.get(schema_id, -_UNKNOWN_FOR_SECONDS) < _UNKNOWN_FOR_SECONDS
        if known_bad or not 0 < schema_id < 2**31:
            raise Refused("unknown_schema")
        pause, warned, unknown_since = 0.1, False, None
        while True:
            try:
                schema = self._request_under(schema_id, subject)
            except Exception as error:
                status, code = getattr(error, "http_status_code", None), getattr(error, "error_code", None)
                trouble = f"HTTP {status}" if status else _describe(error)
            else:
                if warned:
                    log.info("%s answers again", self._where)
                return schema
            now = time.monotonic()
            if code in _NO_SUCH_SCHEMA:
                if unknown_since is None and subject is not None:
                    self._check_permission(schema_id, subject)
                unknown_since = unknown_since or now
                self._refuse_unless_new(schema_id, now - unknown_since)
            elif status in (401, 403):
                raise CannotRead(
                    f"{self._where} refused us ({trouble}); check schema_registry_username and its password"
                )
            elif now - began >= self._patience:
                raise CannotRead(
                    f"{self._where} has not given schema {schema_id} for {self._patience:g} s ({trouble}); "
                    f"no message was rejected for that, and outage_timeout sets how long to wait"
                )
            elif not warned:
                warned = True
                log.warning("%s does not answer (%s); reading is paused until it does", self._where, trouble)
            self._sleep(min(pause, max(0.1, began + self._patience - now)))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _check_permission(self, schema_id: int, subject: str) -> None:
        """Raise `CannotRead` if a schema is "unknown" only because this user may not read it.

        Karapace gives the same answer in both cases. Asking for the topic's subject tells them apart.
        """
        try:
            self._client.get_versions(subject)
            return
        except Exception as error:
            is_refused = getattr(error, "http_status_code", None) in (401, 403)
        with suppress(Exception):  # it may hide the subject too, but then it lists no subjects at all
            is_refused = is_refused or (self._has_login and self._client.get_subjects() == [])
        if is_refused:
            raise CannotRead(
                f"{self._where} does not let this user read the subject {subject!r}, and so hides schema "
                f"{schema_id}; grant it that permission. No message was rejected for that"
            )

    def _refuse_unless_new(self, schema_id: int, waited: float) -> None:
        """Raise `Refused` for an unknown id, unless it is worth waiting longer for a replica to
        learn of it.
        """
        is_new = schema_id not in self._unknown and len(self._unknown) < _IDS_WAITED_FOR
        if not is_new or waited >= _REPLICA_LAG_SECONDS:
            if len(self._unknown) < _UNKNOWN_REMEMBERED or schema_id in self._unknown:
                self._unknown[schema_id] = time.monotonic()
            raise Refused("unknown_schema")

    def _sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            if self._should_stop():
                raise CannotRead(f"asked to stop while waiting for {self._where}; the last snapshot stands")
            time.sleep(min(left, 0.1))

    def _request_under(self, schema_id: int, subject: str | None) -> Schema:
        """Ask for a schema under the topic's subject, and failing that by its id alone.

        The subject tells the registry which context the id belongs to. But subjects may instead be named
        after record types, and then the topic's subject does not have the schema.
        """
        try:
            return self._request(schema_id, subject)
        except Exception as error:
            if subject is None or getattr(error, "error_code", None) not in _NO_SUCH_SCHEMA:
                raise
        return self._request(schema_id, None)

    def _request(self, schema_id: int, subject: str | None) -> Schema:
        """Fetch a schema and its references. Only Protobuf is asked for in compiled form, as others may be
        refused.
        """
        found = self._client.get_schema(schema_id, subject)
        kind, references = found.schema_type or "AVRO", dict[str, str]()
        if kind == "PROTOBUF":
            found = self._protobuf_client.get_schema(schema_id, subject, fmt=_COMPILED)
            _gather(found, references, self._protobuf_client, _COMPILED)
        elif kind == "AVRO":  # JSON is read without its schema
            _gather(found, references, self._client, None)
        if not isinstance(found.schema_str, str):
            raise LookupError
        return Schema(kind, found.schema_str, references)


def _gather(schema: Any, references: dict[str, str], client: Any, serialization: str | None) -> None:
    for reference in schema.references or []:
        if reference.name not in references:
            found = client.get_version(reference.subject, reference.version, True, serialization)
            _gather(found.schema, references, client, serialization)
            references[reference.name] = found.schema.schema_str


def _hosts(urls: str) -> str:
    """The hosts of comma-separated URLs, without any user or password, for use in messages."""
    try:
        parts = [urlsplit(url.strip()) for url in urls.split(",")]
        spelt = all(url.strip().startswith(("http://", "https://")) for url in urls.split(","))
        if spelt and all(part.hostname and part.port != 0 for part in parts):
            return ", ".join(part.netloc.rpartition("@")[2] for part in parts)
    except ValueError:
        pass
    raise ValueError("schema_registry must be a URL, such as https://registry.example.com:8081")


def _describe(error: Exception) -> str:
    """The kind of failure. Its text is left out, since it may hold the URL."""
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "its certificate is not trusted; see schema_registry_ca_file"
    return type(error).__name__
