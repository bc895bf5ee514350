"""The read-only web application, and the server that runs it."""

from __future__ import annotations

import logging
import socket
import threading
import warnings
from collections.abc import Callable
from typing import Any

import flask
import waitress
from werkzeug.exceptions import HTTPException

from ethobase.errors import EthobaseError, InputError
from ethobase.web import markup
from ethobase.web.access import Access, is_loopback
from ethobase.web.addresses import address
from ethobase.web.lab import Readable
from ethobase.web.pages import ROUTES, Site

_HEADERS = {
    # No page has a script or loads anything from elsewhere.
    "Content-Security-Policy": "default-src 'none'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_MAX_ADDRESS_BYTES = 16_384


def make_app(lab: Readable, access: Access | None = None) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    site, rules = Site(lab), access or Access()
    # One connection serves the process, and matplotlib's style is global too.
    turn = threading.Lock()

    def in_turn(page: Callable[..., Any]) -> Callable[..., Any]:
        def respond(**parts: str) -> Any:
            with turn, warnings.catch_warnings(action="ignore"), lab._reading() as plan:
                return page(site, plan, **parts)

        return respond

    for rule, page in ROUTES.items():
        app.add_url_rule(rule, rule, in_turn(page))
    app.add_url_rule(
        "/style.css", "style", lambda: flask.Response(markup.stylesheet(), mimetype="text/css")
    )
    app.before_request(lambda: _admit(rules))

    @app.after_request
    def harden(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(Exception)
    def explain(error: Exception) -> tuple[str, int]:
        if isinstance(error, HTTPException):
            title, message, code = error.name, error.description, error.code or 500
        elif isinstance(error, EthobaseError):
            is_missing = isinstance(error, InputError) and error.cause.startswith("there is no ")
            title, code = ("Not found", 404) if is_missing else ("This cannot be shown", 400)
            message = str(error)
        else:
            app.logger.exception("%s failed", flask.request.path)
            title, code = "Something went wrong", 500
            message = "The cause is in the terminal that runs `ethobase serve`. Try again."
        return site.render("message.html", title=title, message=message), code

    return app


def _admit(access: Access) -> Any:
    """A response for a request that may not go on, and otherwise None."""
    request = flask.request
    if not access.knows(request.headers.get("Host", "")):
        refusal = "This server does not answer to that name. Start it with --allow-host NAME.\n"
        return flask.Response(refusal, 403, mimetype="text/plain")
    if not access.token or request.path == "/style.css":
        return None
    cookie = f"ethobase_{request.environ['SERVER_PORT']}"
    if "token" in request.args and access.accepts(request.args["token"]):
        # It moves into a cookie, so that addresses can be shared without it.
        rest = {name: request.args.getlist(name) for name in request.args if name != "token"}
        response = flask.redirect(address(request.path if request.url_rule else "/", **rest))
        response.set_cookie(cookie, access.token, httponly=True, samesite="Lax")
        return response
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if access.accepts(request.cookies.get(cookie)) or access.accepts(bearer):
        return None
    kept = [pair for pair in request.args.items(multi=True) if pair[0] != "token"]
    return markup.render("token.html", kept=kept, is_wrong="token" in request.args), 401


class Server:
    """Listens from the moment it is made. Port 0 takes any free one."""

    def __init__(self, lab: Readable, host: str, port: int, access: Access) -> None:
        if not is_loopback(host) and not access.token:
            raise ValueError("listening beyond loopback needs a token")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = f"cannot listen on {host} port {port}: {error.strerror}"
            raise InputError(cause, "Choose another with --port or --host.") from error
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # figures wait their turn
        self._server = waitress.create_server(
            make_app(lab, access),
            sockets=[listener],
            ident="Ethobase",
            max_request_header_size=_MAX_ADDRESS_BYTES,
            max_request_body_size=1024,
        )
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        root = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}/"
        self.address = address(root, token=access.token)

    def run(self) -> None:
        """Answer until interrupted."""
        self._server.run()
