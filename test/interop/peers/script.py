"""What each Python peer does. See ../peers.test.ts for the arguments and the lines that it prints."""
import base64
import json
import pathlib
import sys
import threading

URL, PREFIX, FOLDER = sys.argv[1:4]
CONTENT_TYPES = {
    "text": "text/plain; charset=utf-8",
    "json": "application/json",
    "binary": "application/octet-stream",
    "protobuf": "application/x-protobuf",
}
HEADERS = {"name": "Zoë 羊", "count": 7}
_printing = threading.Lock()


def sample(kind):
    return (pathlib.Path(FOLDER) / kind).read_bytes()


def report(step, kind, body, headers, **more):
    line = {"step": step, "kind": kind, "body": base64.b64encode(body).decode(), "headers": headers, **more}
    with _printing:
        print(json.dumps(line), flush=True)
