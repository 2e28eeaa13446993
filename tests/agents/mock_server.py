"""A chat server on loopback, whose replies a test scripts."""

import json
import re
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import log
from threading import Lock, Thread


def options(body):
    """Each option's letter, by its words."""
    return {words: letter for letter, words in re.findall(r"^(\w)\) (.*)$", body["messages"][0]["content"], re.M)}


def place(chances):
    """One token of a reply, which is the first of these, and the list of likely ones there."""
    top = [{"token": token, "logprob": log(chance), "bytes": None} for token, chance in chances.items()]
    return top[0] | {"top_logprobs": top}


def completion(text="", *chances, finish="length", **message):
    """`chances` has those of each token in turn."""
    logprobs = {"content": [*map(place, chances)]} if chances else None
    message = {"role": "assistant", "content": text or "".join(next(iter(own)) for own in chances), **message}
    return 200, {"choices": [{"index": 0, "message": message, "logprobs": logprobs, "finish_reason": finish}]}


def failure(status, message):
    return status, {"error": {"message": message}}


class MockServer(ThreadingHTTPServer):
    """`reply` takes a request's body and its number, and gives a status and a body, or None to hang for a while."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.reply, self.calls, self.lock = None, [], Lock()
        Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with self.server.lock:
            self.server.calls.append(body)
            reply = self.server.reply(body, len(self.server.calls))
        if reply is None:
            return time.sleep(1)
        content = reply[1].encode() if isinstance(reply[1], str) else json.dumps(reply[1]).encode()
        self.send_response(reply[0])
        for header in {"Content-Type": "application/json", "Content-Length": len(content), "retry-after-ms": 1}.items():
            self.send_header(*header)
        self.end_headers()
        return self.wfile.write(content)

    def log_message(self, *_):
        pass
