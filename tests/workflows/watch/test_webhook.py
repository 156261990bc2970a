"""`watch --webhook`, against a server on loopback."""

import base64
import contextlib
import hmac
import json
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Silent
from dcube_spark.results.options import WatchOptions
from dcube_spark.storage.location import locate
from dcube_spark.workflows.watch.webhook import courier, receiver
from dcube_spark.workflows.watch.webhook.chat import for_slack, for_teams
from dcube_spark.workflows.watch.webhook.outbox import Outbox
from growing import FLAGS, RING, day_of_reviews, lines, watch, write_all
from support import dcube_after

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        answer = server.script.pop(0) if server.script else server.usually
        server.posts.append((self.path, self.headers, body, answer))
        server.was_called.set()
        with contextlib.suppress(OSError):
            if answer == "hang":
                server.is_over.wait(60)
            elif answer == "trickle":
                while not server.is_over.wait(0.01):
                    self.wfile.write(b"H")
            elif answer == "echo":
                self.wfile.write(f"{self.path} {self.headers['Authorization']}\r\n\r\n".encode())
            elif answer != "hang up":
                self.send_response(answer, self.path)
                self.send_header("Location", "/elsewhere")
                self.send_header("Retry-After", server.retry_after)
                self.end_headers()

    def log_message(self, *details):
        pass


@pytest.fixture
def hook():
    """A receiver that gives the answers of its `script`, and then answers as `usually`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.script, server.usually, server.retry_after = [], [], 200, "soon"
        server.is_over, server.was_called = threading.Event(), threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/hush-path?sig=hush-query"
        server.taken = lambda: [json.loads(body) for _, _, body, answer in server.posts if answer == 200]
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.is_over.set()
        server.shutdown()


@pytest.fixture
def deliver(hook, tmp_path, monkeypatch):
    """One run's dealings with the webhook. Gives its warnings."""

    def run(numbers, url=hook.url, **options):
        progress, wanted = Silent(), WatchOptions("1d", "1d", tmp_path, webhook=url, **options)
        with courier.Courier(Outbox(locate(tmp_path)), url and receiver.Receiver(url), wanted, progress) as posting:
            posting.take([{"number": number} for number in numbers])
            posting.finish()
        return "\n".join(progress.warnings)

    monkeypatch.setattr(courier, "_FIRST_PAUSE", 0.01)
    monkeypatch.setenv("DCUBE_WEBHOOK_TOKEN", "hush-token")
    return run


@pytest.fixture
def short_log(tmp_path):
    """Its ring is new, and has ended."""
    return write_all(tmp_path / "log", [day_of_reviews(0, RING, 2000), day_of_reviews(2)[:1]])


def command(log):
    return ["watch", log, *FLAGS[:3], "--window=1d", "--every=1d", "--state", log.parent / "state"]


def test_what_is_printed_is_posted_with_a_token_and_a_signature_that_are_kept_nowhere(
    hook, short_log, cli, monkeypatch
):
    monkeypatch.setenv("HOOK", hook.url)
    monkeypatch.setenv("DCUBE_WEBHOOK_TOKEN", "hush-token\n")
    monkeypatch.setenv("DCUBE_WEBHOOK_SECRET", "whsec_" + base64.b64encode(b"hush-key").decode())
    hook.usually, hook.retry_after = 429, "600"
    status, out, err = cli(*command(short_log), "--once", "--webhook=env:HOOK")
    assert (status, len(hook.posts), "2 alerts wait for the next run" in err) == (0, 1, True)
    state, hook.usually = short_log.parent / "state", 200
    assert not [file for file in state.rglob("*") if file.is_file() and b"hush" in file.read_bytes()]
    for file in (state / "alerts").iterdir():
        file.unlink()
    assert cli(*command(short_log), "--once", "--webhook=env:HOOK", "-q") == (0, "", "")
    assert [body.decode() for _, _, body, _ in hook.posts[1:]] == out.splitlines() and "hush" not in err
    for path, headers, body, _ in hook.posts:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        assert (
            headers["webhook-signature"]
            == "v1," + base64.b64encode(hmac.digest(b"hush-key", signed, "sha256")).decode()
        )
        assert (hook.url.endswith(path), headers["Authorization"]) == (True, "Bearer hush-token")
    first, again, second = (headers["webhook-id"] for _, headers, _, _ in hook.posts)
    assert first == again != second


@pytest.mark.parametrize("fault", [302, 307, 400, 401, 429, 503, "hang", "trickle", "hang up", "echo"])
def test_a_failed_post_is_tried_again_and_later_alerts_wait_for_it(fault, hook, deliver, monkeypatch):
    monkeypatch.setattr(receiver, "_PATIENCE", 0.3)
    hook.script = [200, fault]
    deliver([1, 2, 3])
    assert list(dict.fromkeys(alert["number"] for alert in hook.taken())) == [1, 2, 3]
    assert all(hook.url.endswith(path) for path, *_ in hook.posts)


@pytest.mark.parametrize("fault", [308, 403, "hang", "echo", "down"])
def test_a_run_ends_whatever_the_receiver_does_and_the_next_goes_on(fault, hook, deliver):
    hook.usually = fault
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False) as deaf:
        deaf.server_bind()
        url = f"http://127.0.0.1:{deaf.server_port}/hush" if fault == "down" else hook.url
        said = deliver([1, 2], url, webhook_wait=0.2)
    assert "2 alerts wait for the next run" in said and "http://127.0.0.1:" in said and "hush" not in said
    assert "2 so far" in deliver([2, 3], None)
    hook.usually = 200
    assert deliver([3, 4]) == deliver([4]) == ""
    assert list(dict.fromkeys(alert["number"] for alert in hook.taken())) == [1, 2, 3, 4]


def test_a_failure_and_its_end_are_each_said_once_and_a_deleted_alert_is_given_up(hook, deliver, tmp_path):
    hook.usually, progress, outbox = 500, Silent(), Outbox(locate(tmp_path))
    with courier.Courier(outbox, receiver.Receiver(hook.url), WatchOptions("1d", "1d", tmp_path), progress) as posting:
        while len(hook.posts) < 4:
            posting.take([{"number": 1}, {"number": 2}])
            time.sleep(0.005)
        (tmp_path / "webhook/000000001.json").unlink()
        hook.usually = 200
        posting.finish()
    assert [re.search("answered 500|is back", warning)[0] for warning in progress.warnings] == [
        "answered 500",
        "is back",
    ]
    assert hook.taken()[-1] == {"number": 2}


def test_a_state_that_never_had_a_webhook_keeps_nothing_for_one(deliver, tmp_path):
    assert (deliver([1], None), list(tmp_path.iterdir())) == ("", [])


@pytest.mark.slow
def test_a_hanging_receiver_holds_up_no_alert_and_a_kill_loses_none(hook, short_log):
    hook.usually = "hang"
    polling = [*dcube_after("signal.alarm(90)"), *command(short_log), "--webhook", hook.url, "-q"]
    with subprocess.Popen(polling, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = lines(process.stdout.readline() + process.stdout.readline())
            assert hook.was_called.wait(30)
        finally:
            process.kill()
    hook.usually = 200
    watch(short_log, short_log.parent / "state", window="1d", webhook=hook.url)
    assert hook.taken() == printed and len(printed) == 2


@pytest.mark.exhaustive
def test_alerts_wait_in_a_state_on_s3(hook, short_log, bucket):
    hook.usually = 503
    alerts = watch(short_log, f"{bucket}/state", window="1d", webhook=hook.url, webhook_wait=0.1)
    hook.usually = 200
    assert watch(short_log, f"{bucket}/state", window="1d", webhook=hook.url, webhook_format="teams") == []
    assert hook.taken() == list(map(for_teams, alerts)) != []


@pytest.mark.parametrize(
    "url",
    [
        "hush",
        "ftp://127.0.0.1/hush",
        "http://127.0.0.1:hush/",
        "http://[hush",
        "http://127.0.0.1/a hush",
        "http://a:hush@127.0.0.1/",
        "env:UNSET_HOOK",
    ],
)
def test_a_wrong_url_is_refused_and_not_shown(url, tmp_path):
    with pytest.raises(dc.InputError, match="webhook") as refusal:
        watch(tmp_path, tmp_path / "state", webhook=url)
    assert "hush" not in str(refusal.value) and refusal.value.__context__ is None


def test_a_url_that_is_given_twice_is_not_shown(cli, tmp_path):
    urls = [f"--webhook=ftp://127.0.0.1/hush{n}" for n in (1, 2)]
    said = cli("watch", tmp_path, *FLAGS, "--state", tmp_path / "state", "--once", *urls)[2]
    assert "--webhook is given twice; the last is used" in said and "hush" not in said


def texts(message):
    if isinstance(message, dict):
        own = [message["text"]] if isinstance(message.get("text"), str) else []
        return own + texts(list(message.values()))
    return [text for part in message for text in texts(part)] if isinstance(message, list) else []


@pytest.mark.parametrize("form", [for_slack, for_teams])
def test_a_short_form_shows_the_alert_and_its_values_can_neither_mention_link_nor_format(form, told):
    new, grown, _ = told[2]
    assert {new["summary"], f"user: {', '.join(RING[:10])} and 2 more"} <= set(texts(form(new)))
    assert any(text.startswith("Added to user: joiner0") for text in texts(form(grown)))
    hostile = [
        "<!channel>",
        "<at>all</at>",
        "@here",
        "[a](b)",
        "https://evil",
        "evil.example",
        "{{DATE(1)}}",
        "a\n\u202eb",
    ]
    alert = new | {"event": "odd", "summary": " ".join(hostile), "limits": ["too many pairs"]}
    message = form(alert | {"block": {"values": {"<@U1>": hostile}}})
    said = " ".join(texts(message))
    assert not re.search(r"[<>\n\u202e]|@here|\]\(|://|evil\.|\{\{", said) and "too many pairs" in said
    assert not re.search(r'"(TextBlock|mrkdwn)"[,}]', json.dumps(message))


@pytest.mark.parametrize("character", '&"\U0001f600\ud800')
def test_a_short_form_stays_within_the_limits(character, told):
    long = character * 5000
    alert = told[2][0] | {
        "summary": long,
        "limits": [long],
        "block": {"values": {f"{n}{long}": [long] * 99 for n in range(9)}},
    }
    assert max(map(len, texts(for_slack(alert)["blocks"]))) <= 3000
    assert len(json.dumps(for_teams(alert), ensure_ascii=False).encode()) < 20_000
