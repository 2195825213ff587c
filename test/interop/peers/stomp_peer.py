import sys
from urllib.parse import unquote, urlparse

import stomp

from script import CONTENT_TYPES, HEADERS, PREFIX, URL, report, sample

REPLIES = "/temp-queue/replies"
server = urlparse(URL)
connection = stomp.Connection12([(server.hostname, server.port)], auto_decode=False, auto_content_length=False)


def send(destination, kind, **more):
    body = sample(kind)
    length = {} if kind in ("text", "json") else {"content-length": len(body)}
    connection.send(destination, body, content_type=CONTENT_TYPES[kind], headers={**HEADERS, **length, **more})


class Listener(stomp.ConnectionListener):
    def on_message(self, frame):
        headers = frame.headers
        step, _, kind = headers["subscription"].partition(".")
        report(step, kind or headers["correlation-id"], frame.body, headers, text="content-length" not in headers)
        if step == "request":
            send(headers["reply-to"], kind, **{"correlation-id": headers["correlation-id"]})

    def on_error(self, frame):
        print(frame.headers, file=sys.stderr)


connection.set_listener("peer", Listener())
connection.connect(server.username, unquote(server.password), wait=True)
connection.subscribe(REPLIES, "reply")
for kind in CONTENT_TYPES:
    queue = f"/queue/{PREFIX}{kind}"
    connection.subscribe(f"{queue}.out", f"output.{kind}")
    connection.subscribe(f"{queue}.peer", f"request.{kind}")
    send(f"{queue}.in", kind, persistent="true")
    send(f"{queue}.service", kind, **{"reply-to": REPLIES, "correlation-id": kind})
sys.stdin.read()
