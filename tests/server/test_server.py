import asyncio
import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest
from libretranslatepy import LibreTranslateAPI

import neureo
from neureo.core.errors import NeureoError
from neureo.server import app
from neureo.server.models import ServedModel, model_for

PAIR = {"source": "de", "target": "en"}


class Shouter:
    """A translator into capitals, which notes its batches and can be held up."""

    def __init__(self):
        self.batches, self.learned, self.free = [], [], threading.Event()
        self.free.set()

    def nbest(self, lines, n, distinct):
        self.batches.append(lines)
        self.free.wait(60)
        for number, line in enumerate(lines, 1):
            if line == "bad":
                raise NeureoError(f"Sentence {number}: is bad. Mend it.")
            if line.startswith("crash"):
                raise KeyError(line)
        return [[SimpleNamespace(text=line.upper() + "!" * rank) for rank in range(n)] for line in lines]

    def learn(self, sources, targets):
        self.learned += zip(sources, targets, strict=True)

    def save(self, path):
        pass


def served(source="de", target="en"):
    return ServedModel(Shouter(), f"{source}-{target}", source, target)


def client_of(*models, host="localhost", **options):
    transport = httpx.ASGITransport(app.Service(models or [served()], **options).application())
    return httpx.AsyncClient(transport=transport, base_url=f"http://{host}:5000")


def post(path, client=None, method="POST", **request):
    return asyncio.run((client or client_of()).request(method, path, **request))


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ({"json": {"q": "ä b", **PAIR}}, {"translatedText": "Ä B"}),
        ({"data": {"q": "ä & b", "format": "text", **PAIR}}, {"translatedText": "Ä & B"}),
        ({"files": {name: (None, value) for name, value in {"q": "ä", **PAIR}.items()}}, {"translatedText": "Ä"}),
        ({"json": {"q": ["a", "b"], "api_key": None, **PAIR}}, {"translatedText": ["A", "B"]}),
        ({"data": {"q": ["a", "b"], **PAIR}}, {"translatedText": ["A", "B"]}),
        ({"json": {"q": [], **PAIR}}, {"translatedText": []}),
        ({"json": {"q": "a", "alternatives": 2, **PAIR}}, {"translatedText": "A", "alternatives": ["A!", "A!!"]}),
        ({"json": {"q": ["a"], "alternatives": 1, **PAIR}}, {"translatedText": ["A"], "alternatives": [["A!"]]}),
        (
            {"json": {"q": "a", "source": "auto", "target": "en"}},
            {"translatedText": "A", "detectedLanguage": {"language": "de", "confidence": 0}},
        ),
        (
            {"json": {"q": "<p class=a>a b</p><script>c</script>", "format": "html", **PAIR}},
            {"translatedText": "<p class=a>A B</p><script>c</script>"},
        ),
    ],
)
def test_a_reply_has_the_shape_of_its_request(request_, reply):
    assert post("/translate", **request_).json() == reply


def test_omegat_and_weblate_get_apertium_replies():
    reply = post("/translate?q=%C3%A4+b&markUnknown=no&langpair=de|en_US&key=", method="GET").json()
    assert reply == {"responseData": {"translatedText": "Ä B"}, "responseDetails": None, "responseStatus": 200}
    assert post("/listPairs", method="GET").json()["responseData"] == [{"sourceLanguage": "de", "targetLanguage": "en"}]
    refused = post("/translate?q=a&langpair=fra|eng", method="GET").json()
    assert refused["responseStatus"] == 400
    assert "de to en" in refused["responseDetails"]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"json": PAIR}, "`q`: Field required"),
        ({"json": {"q": "a"}}, "no target language"),
        ({"json": {"q": [1], **PAIR}}, "`q`"),
        ({"json": {"q": "a", "alternatives": 11, **PAIR}}, "`alternatives`"),
        ({"json": {"q": "a", "format": "pdf", **PAIR}}, "`format`"),
        ({"json": {"q": ["a"] * 200 + ["bad"], **PAIR}}, "Sentence 201: is bad"),
        ({"content": b'{"q": "\\ud800"}', "headers": {"content-type": "application/json"}}, "Invalid JSON"),
        ({"content": b"[" * 10_000, "headers": {"content-type": "application/json"}}, "Invalid JSON"),
    ],
)
def test_a_bad_request_is_told_its_cause(request_, cause):
    reply = post("/translate", **request_)
    assert reply.status_code == 400
    assert cause in reply.json()["error"]


def test_the_closest_model_answers():
    models = [served("de", "pt-BR"), served("de", "pt"), served("fr", "pt"), served("und", "und")]
    asked = [("deu", "pt_BR"), ("de", "pt"), ("de-AT", "pt-PT"), ("auto", "pt-br"), ("ja", "ko")]
    assert [models.index(model_for(models, *pair)) for pair in asked] == [0, 1, 1, 0, 3]
    with pytest.raises(NeureoError, match="Several models"):
        model_for(models, "auto", "pt")
    with pytest.raises(NeureoError, match="both translate de to en"):
        app.Service([served(), served()])


async def while_busy(model, texts, arrived):
    """Send a request for each text while the model works on another, and let it go on once `arrived` says so."""
    client = client_of(model)
    model.translator.free.clear()
    requests = []
    for text in ["first", *texts]:
        requests.append(asyncio.create_task(client.post("/translate", json={"q": text, **PAIR})))
        while not model.translator.batches:
            await asyncio.sleep(0.001)
    async with asyncio.timeout(60):
        while not arrived(requests):
            await asyncio.sleep(0.001)
    model.translator.free.set()
    return (await asyncio.gather(*requests))[1:]


def test_requests_share_a_batch_and_a_bad_one_fails_alone(caplog):
    model, texts = served(), ["a", "bad", "c", "crash" + " secret", "e"]
    replies = asyncio.run(while_busy(model, texts, lambda _: len(model._waiting.get(1, ())) == 5))
    assert model.translator.batches[1] == texts
    assert [reply.status_code for reply in replies] == [200, 400, 200, 500, 200]
    assert [reply.json().get("translatedText") for reply in replies] == ["A", None, "C", None, "E"]
    assert replies[1].json()["error"].startswith("Sentence 1:")
    assert "KeyError" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize(("limit", "value"), [("MAX_WAITING_REQUESTS", 2), ("MAX_WAITING_BYTES", 110)])
def test_a_full_queue_answers_at_once(monkeypatch, limit, value):
    monkeypatch.setattr(app, limit, value)
    replies = asyncio.run(while_busy(served(), ["a", "b"], lambda requests: requests[-1].done()))
    assert [reply.status_code for reply in replies] == [200, 429]
    assert replies[1].headers["retry-after"] == "1"


def test_a_large_request_is_refused_before_it_is_read():
    sent = []

    async def chunks():
        while True:
            sent.append(2**16)
            yield b"a" * 2**16

    assert post("/translate", content=chunks(), headers={"content-length": str(2**30)}).status_code == 413
    assert not sent
    assert post("/translate", content=chunks()).status_code == 413
    assert sum(sent) == app.MAX_REQUEST_BYTES + 2**16


@pytest.mark.parametrize(
    ("options", "headers", "key", "code"),
    [
        ({"learns": True}, {}, "", 200),
        ({}, {}, "", 403),
        ({"learns": True}, {"origin": "https://example.org"}, "", 403),
        ({"learns": True}, {"origin": "http://localhost:8000"}, "", 403),
        ({"learns": True}, {"origin": "null"}, "", 403),
        ({"learns": True}, {"sec-fetch-site": "cross-site"}, "", 403),
        ({"learns": True, "host": "example.org"}, {"origin": "http://example.org:5000"}, "", 403),
        ({"learns": True, "api_key": "ké"}, {}, "", 403),
        ({"learns": True, "api_key": "ké"}, {}, "k", 403),
        ({"learns": True, "api_key": "ké", "host": "example.org"}, {}, "ké", 200),
    ],
)
def test_only_who_may_teach_does(options, headers, key, code):
    model = served()
    reply = post(
        "/suggest", client_of(model, **options), data={"q": "a", "s": "b", "api_key": key, **PAIR}, headers=headers
    )
    assert reply.status_code == code
    assert model.translator.learned == [("a", "b")] * (code == 200)
    assert not any(name.startswith("access-control") for name in reply.headers)


def test_translating_needs_the_key_and_listing_does_not():
    assert post("/translate?q=a&langpair=de|en", client_of(api_key="k"), "GET").status_code == 403
    assert post("/translate?q=a&langpair=de|en&key=k", client_of(api_key="k"), "GET").status_code == 200
    assert post("/languages", client_of(api_key="k"), "GET").json() == [
        {"code": "de", "name": "German", "targets": ["en"]},
        {"code": "en", "name": "English", "targets": []},
    ]


@pytest.mark.parametrize("key", [None, ""])
def test_another_address_needs_a_key(monkeypatch, key):
    monkeypatch.delattr(socket, "create_server")
    with pytest.raises(NeureoError, match="--api-key"):
        app.serve(["model"], "0.0.0.0", 0, key, False)


@contextmanager
def running(model):
    command = [sys.executable, "-m", "neureo", "serve", f"de:en={model}", "--port", "0", "--learn", "--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server, next(line for line in server.stderr if line.startswith("Serving")).split()[-1]
        finally:
            server.kill()


@pytest.fixture
def model(raw_model, tmp_path):
    return shutil.copytree(raw_model, tmp_path / "model")


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGTERM to catch")
def test_a_real_client_translates_and_sigterm_finishes_its_request(model):
    line = "Die Königin soll den Anwalt loben."
    (expected,) = neureo.load(model).translate([line])
    with running(model) as (server, url):
        client = LibreTranslateAPI(url)
        assert [language["code"] for language in client.languages()] == ["de", "en"]
        assert client.translate(line, "de", "en") == expected
        body = json.dumps({"q": line, **PAIR}).encode()
        with socket.create_connection(("127.0.0.1", httpx.URL(url).port)) as connection:
            head = f"POST /translate HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: {len(body)}"
            connection.sendall(f"{head}\r\nContent-Type: application/json\r\n\r\n".encode())
            assert b"100 Continue" in connection.recv(1000)
            server.send_signal(signal.SIGTERM)
            connection.sendall(body)
            reply = connection.makefile("rb").read()
        assert json.loads(reply.partition(b"\r\n\r\n")[2]) == {"translatedText": expected}
        assert server.wait(60) == 0
        assert server.stderr.read() == ""


def test_a_kill_loses_no_acknowledged_correction(model):
    acknowledged = {}
    with running(model) as (server, url), httpx.Client(base_url=url, timeout=120, trust_env=False) as client:

        def teach(number):
            source, target = f"Der Anwalt lobt {'sehr ' * number}laut.", f"The lawyer is {'very ' * number}loud."
            try:
                client.post("/suggest", json={"q": source, "s": target, **PAIR}).raise_for_status()
            except httpx.TransportError:
                return
            acknowledged[source] = target
            if len(acknowledged) >= 8:
                server.kill()

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(teach, range(30)))
    assert 8 <= len(acknowledged) < 30
    assert neureo.load(model).translate(acknowledged) == list(acknowledged.values())
