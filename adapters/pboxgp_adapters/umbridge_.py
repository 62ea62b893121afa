"""A client for version 1 of the UM-Bridge protocol. The library's own client has no timeouts and no typed errors."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import requests

_HANDSHAKE_SECONDS = 30.0
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 60.0
_BUSY = (429, 502, 503, 504)


class Unreachable(Exception):
    """No server answered, however often it was asked."""


class Refused(Exception):
    """The server cannot do what was asked, at any point."""


class Failed(Exception):
    """The model failed, or took too long, at this point."""


@dataclass(frozen=True)
class Client:
    url: str
    name: str
    config: Mapping[str, Any]
    timeout: float | None
    retries: int

    @property
    def address(self) -> str:
        """The URL without a password, for messages."""
        return re.sub("//[^/]*@", "//", self.url)

    def sizes(self) -> tuple[list[int], list[int]]:
        """The lengths of the model's input vectors and of its output vectors."""
        patience = min(self.timeout or _HANDSHAKE_SECONDS, _HANDSHAKE_SECONDS)
        question = {"name": self.name, "config": self.config}
        try:
            info = self._ask("Info", None, patience)
            if not 1 <= info["protocolVersion"] < 2:
                raise Refused(f"it speaks version {info['protocolVersion']} of the protocol, and not version 1")
            if self.name not in info["models"]:
                raise Refused(f"it has no model {self.name!r}, only {info['models']}")
            if not self._ask("ModelInfo", {"name": self.name}, patience)["support"].get("Evaluate"):
                raise Refused(f"its model {self.name!r} does not support Evaluate")
            inputs = self._ask("InputSizes", question, patience)["inputSizes"]
            outputs = self._ask("OutputSizes", question, patience)["outputSizes"]
            return [int(size) for size in inputs], [int(size) for size in outputs]
        except Failed as error:
            raise Unreachable(str(error)) from None
        except (AttributeError, KeyError, TypeError, ValueError):
            raise Refused("its answers are not UM-Bridge's") from None

    def evaluate(self, vectors: list[list[float]]) -> list[list[float]]:
        answer = self._ask("Evaluate", {"name": self.name, "input": vectors, "config": self.config}, self.timeout)
        try:
            # The C++ server sends NaN as null.
            return [[float("nan" if value is None else value) for value in vector] for vector in answer["output"]]
        except (KeyError, TypeError, ValueError):
            raise Failed(f"it answered {answer!r:.100}, which has no output vectors") from None

    def _ask(self, route: str, body: Any, timeout: float | None) -> Any:
        """Asks again after a lost connection or a busy server. Not after a timeout: that run may still be going."""
        for attempt in range(self.retries + 1):
            if attempt:
                time.sleep(min(_FIRST_PAUSE_SECONDS * 2 ** (attempt - 1), _LONGEST_PAUSE_SECONDS))
            try:
                response = self._send(route, body, timeout)
            except requests.ReadTimeout:
                raise Failed(f"it gave no answer within the timeout of {timeout:g} s") from None
            except requests.RequestException as error:
                trouble = type(error).__name__
                continue
            if response.status_code not in _BUSY:
                return _answer(response)
            trouble = f"HTTP {response.status_code}"
        raise Unreachable(f"{trouble} in each of {self.retries + 1} attempts")

    def _send(self, route: str, body: Any, timeout: float | None) -> requests.Response:
        with requests.Session() as session:
            # A proxy, as clusters often set one, cannot reach a server on this machine.
            session.trust_env = urlsplit(self.url).hostname not in ("localhost", "127.0.0.1", "::1")
            return session.request(
                "GET" if body is None else "POST",
                f"{self.url}/{route}",
                json=body,
                timeout=(_HANDSHAKE_SECONDS, timeout),
                allow_redirects=False,
            )


def _answer(response: requests.Response) -> Any:
    text = response.content.decode(errors="replace")
    try:
        # The Python server prints its floats, and nan and inf are not JSON.
        answer = json.loads(re.sub(r"\bnan\b|\binf\b", "NaN", text) if text.startswith('{"output"') else text)
    except ValueError:
        answer = None
    error = answer.get("error") if isinstance(answer, dict) else None
    if response.status_code == 200 and answer is not None and error is None:
        return answer
    said = f"{error.get('type')}: {error.get('message')}" if isinstance(error, dict) else " ".join(text.split())
    kind = Failed if response.status_code >= 500 or error is not None and response.status_code == 200 else Refused
    raise kind(f"it answered HTTP {response.status_code}, {said!r:.300}")
