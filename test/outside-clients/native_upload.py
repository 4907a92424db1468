"""Uploads files with python-socketio as docs/api.md describes, and prints their ids."""

import sys
import uuid
import zlib
from pathlib import Path

import socketio

CHUNK_SIZE = 1024 * 1024
url, token, transport, *paths = sys.argv[1:]


def ask(client, name, request):
    reply = client.call(f"partway:{name}", request)
    assert reply["ok"], reply
    return reply


for path in paths:
    data = Path(path).read_bytes()
    client = socketio.Client()
    options = {} if transport == "default" else {"transports": [transport]}
    client.connect(url, auth={"token": token}, wait_timeout=60, **options)
    try:
        request = {"version": 1, "key": uuid.uuid4().hex, "name": "a.bin", "size": len(data), "type": None}
        opened = ask(client, "open", request)
        upload_id, position = opened["upload"]["id"], opened["position"]
        while position["received"] < len(data):
            start = position["received"]
            # A repeated byte is dropped, and its reply tells whether a full window has widened.
            start -= start == position["limit"]
            chunk = data[start : min(start + CHUNK_SIZE, position["limit"])]
            position = ask(client, "chunk", {"id": upload_id, "offset": start, "data": chunk})
        ask(client, "finish", {"id": upload_id, "crc32": f"{zlib.crc32(data):08x}"})
        print(upload_id)
    finally:
        client.disconnect()
