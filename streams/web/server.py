"""The fleet page's routes, served from a thread of their own."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from prognostics.errors import InputError
from streams.offline.planning.plan import Plan
from streams.web import planner, views
from streams.web.access import Access
from streams.web.board import Board
from streams.web.export import demand_csv, history_csv, removals_csv, units_csv

Query = TypeVar("Query")

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml", ".html": "text/html"}
_OPEN_PATHS = {"/healthz", "/readyz", "/login", "/static/page.css", "/static/icon.svg"}

# Plotly adds an empty style element and fills it by script. The hash is that of the empty text.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
}


@contextmanager
def serve_page(board: Board, access: Access, metrics: Callable[[], bytes] | None = None) -> Iterator[str]:
    """Serve until the block ends, and yield the page's address. `metrics` gives the content of /metrics."""
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(_Site(board, access, metrics).application(), access_log=None, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, name="page", daemon=True)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(_listen(runner, access), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _listen(runner: web.AppRunner, access: Access) -> str:
    await runner.setup()
    try:
        await web.TCPSite(runner, access.host, access.port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise OSError(
            f"Can't serve on {access.host}:{access.port}: {cause}. Choose another --port or --host."
        ) from None
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.host, access.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"


class _Site:
    def __init__(self, board: Board, access: Access, metrics: Callable[[], bytes] | None) -> None:
        self.board, self.access, self.metrics = board, access, metrics
        self.planning = asyncio.Lock()
        self.assets = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}
        self.assets["plotly.min.js"] = Path(str(files("plotly") / "package_data" / "plotly.min.js"))

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self.guard], client_max_size=4096)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self.asset),
                web.get("/static/{name}", self.asset),
                web.post("/login", self.login),
                web.get("/api/status", self.status),
                web.get("/api/units", self.units),
                web.get("/api/units.csv", self.units_as_csv),
                web.get("/api/unit", self.unit),
                web.get("/api/unit.csv", self.unit_as_csv),
                web.get("/api/plan", self.plan),
                web.get("/api/plan.csv", self.plan_as_csv),
                web.get("/api/demand.csv", self.demand_as_csv),
                web.get("/metrics", self.exposition),
                web.get("/healthz", self.health),
                web.get("/readyz", self.readiness),
            ]
        )
        return application

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self.access.knows_host(request):
            raise _refusal(web.HTTPForbidden, "Open the page as localhost. Behind a proxy, set a token or --no-auth.")
        if request.path in _OPEN_PATHS or self.access.admits(request):
            return await handler(request)
        if request.path == "/":
            return self._login_form(wrong=False)
        refusal = _refusal(web.HTTPUnauthorized, "Send the token as `Authorization: Bearer TOKEN`.")
        refusal.headers["WWW-Authenticate"] = "Bearer"
        raise refusal

    async def login(self, request: web.Request) -> web.Response:
        try:
            offered = (await request.post()).get("token")
        except (ValueError, LookupError):
            offered = None
        if not (isinstance(offered, str) and self.access.is_token(offered)):
            return self._login_form(wrong=True)
        response = web.Response(status=303, headers={"Location": "./"})
        self.access.remember(request, response)
        return response

    async def asset(self, request: web.Request) -> web.FileResponse:
        if (path := self.assets.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Content-Type": f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8"})

    async def status(self, request: web.Request) -> web.Response:
        return _json(views.status(self.board, time.time()))

    async def units(self, request: web.Request) -> web.Response:
        matched, rows = views.rows(self.board, _query(request, views.Query), time.time())
        return _json({"matched": matched, "units": rows})

    async def units_as_csv(self, request: web.Request) -> web.Response:
        _, rows = views.rows(self.board, _query(request, views.Query), time.time(), paged=False)
        return _download(units_csv(rows), "units.csv")

    async def unit(self, request: web.Request) -> web.Response:
        return _json(self._detail(request))

    async def unit_as_csv(self, request: web.Request) -> web.Response:
        return _download(history_csv(self._detail(request)), "history.csv")

    async def plan(self, request: web.Request) -> web.Response:
        return _json(await self._plan(request))

    async def plan_as_csv(self, request: web.Request) -> web.Response:
        return _download(removals_csv(await self._plan(request)), "plan.csv")

    async def demand_as_csv(self, request: web.Request) -> web.Response:
        return _download(demand_csv(await self._plan(request)), "demand.csv")

    async def exposition(self, request: web.Request) -> web.Response:
        if self.metrics is None:
            raise _refusal(web.HTTPNotFound, "Each worker serves its own metrics, on its --metrics-port.")
        try:
            body = await asyncio.to_thread(self.metrics)
        except OSError:
            raise _refusal(web.HTTPServiceUnavailable, "The worker is not running yet.") from None
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        # Cut off from Kafka, the page stays in service to say so.
        return web.Response(text=f"{self.board.source}\n", status=503 if self.board.source == "starting" else 200)

    async def _plan(self, request: web.Request) -> Plan:
        """One at a time, and on another thread, so that the other routes go on answering."""
        query = _query(request, planner.PlanQuery)
        try:
            async with self.planning:
                return await asyncio.to_thread(planner.plan, self.board, query, time.time())
        except InputError as error:
            raise _refusal(web.HTTPBadRequest, str(error)) from None

    def _detail(self, request: web.Request) -> views.Detail:
        if not {"fleet", "unit"} <= request.query.keys():
            raise _refusal(web.HTTPBadRequest, "Name the unit: ?fleet=FLEET&unit=UNIT.")
        found = views.detail(self.board, request.query["fleet"], request.query["unit"], time.time())
        if found is None:
            raise _refusal(web.HTTPNotFound, "There is no such unit. It may have been retired.")
        return found

    def _login_form(self, *, wrong: bool) -> web.Response:
        form = self.assets["login.html"].read_text(encoding="utf-8")
        text = form.replace(" hidden>", ">") if wrong else form
        return web.Response(text=text, status=401, content_type="text/html", headers={"WWW-Authenticate": "Bearer"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _query(request: web.Request, kind: type[Query]) -> Query:
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except msgspec.ValidationError as error:
        raise _refusal(web.HTTPBadRequest, f"{error}.") from None


def _json(content: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), content_type="application/json")


def _download(content: bytes, name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=content, content_type="text/csv", charset="utf-8", headers=headers)


def _refusal(kind: type[web.HTTPException], message: str) -> web.HTTPException:
    return kind(text=msgspec.json.encode({"error": message}).decode(), content_type="application/json")
