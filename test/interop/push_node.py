"""A push-jobs node in any of the three dialects that are not Muster's own.

It shares no code with Muster: sockets come from pyzmq, and RSA from Python's integers and the
cryptography package. It follows the published behaviour of each client, traps included, and prints
what it sees as JSON lines.

    push_node.py DIALECT ORGANISATION_URL NAME KEY_FILE
"""

import base64
import hashlib
import hmac
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
import uuid
from email.utils import formatdate, parsedate_to_datetime

import zmq
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import padding

MAX_OUTPUT = 63000
FIRST_MESSAGE_SECONDS = 4


def note(**fields):
    print(json.dumps(fields), flush=True)


def b64(data):
    return base64.b64encode(data).decode()


def sha1(data):
    return b64(hashlib.sha1(data).digest())


def private_encrypt(key, text):
    size = key.key_size // 8
    block = b"\0\1" + b"\xff" * (size - len(text) - 3) + b"\0" + text.encode()
    numbers = key.private_numbers()
    number = pow(int.from_bytes(block, "big"), numbers.d, numbers.public_numbers.n)
    return b64(number.to_bytes(size, "big"))


class Node:
    """What the dialects have in common."""

    def __init__(self, url, name, key_file):
        self.url, self.name = url, name
        with open(key_file, "rb") as file:
            self.key = serialization.load_pem_private_key(file.read(), None)
        self.incarnation = str(uuid.uuid4())
        self.state, self.job, self.process = "idle", None, None
        self.context = zmq.Context()
        self.commands = self.context.socket(zmq.DEALER)
        self.heartbeats = self.context.socket(zmq.SUB)

    def fetch(self, route):
        url = f"{self.url}/pushy/{route}"
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        path = urllib.parse.urlsplit(url).path
        text = (
            f"Method:GET\nHashed Path:{sha1(path.encode())}\nX-Ops-Content-Hash:{sha1(b'')}\n"
            f"X-Ops-Timestamp:{now}\nX-Ops-UserId:{sha1(self.name.encode())}"
        )
        signature = private_encrypt(self.key, text)
        headers = {
            "X-Ops-Sign": "algorithm=sha1;version=1.1;",
            "X-Ops-Userid": self.name,
            "X-Ops-Timestamp": now,
            "X-Ops-Content-Hash": sha1(b""),
        }
        for at in range(0, len(signature), 60):
            headers[f"X-Ops-Authorization-{at // 60 + 1}"] = signature[at : at + 60]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(url, headers=headers)) as answer:
            self.config = json.load(answer)
        self.server_key = serialization.load_pem_public_key(self.config["public_key"].encode())

    def signed_by_server(self, signature, body):
        text = self.server_key.recover_data_from_signature(signature, padding.PKCS1v15(), None)
        return text.decode() == sha1(body)

    def serve(self):
        self.connect()
        timing = self.config["push_jobs"]["heartbeat"]
        self.heartbeats.connect(timing["out_addr"])
        self.heartbeats.subscribe(b"")
        poller = zmq.Poller()
        poller.register(self.commands, zmq.POLLIN)
        poller.register(self.heartbeats, zmq.POLLIN)
        next_beat = 0
        while True:
            if time.monotonic() >= next_beat:
                self.beat()
                next_beat = time.monotonic() + timing["interval"]
            for socket, _ in poller.poll(20):
                header, body = socket.recv_multipart()
                clauses = dict(clause.split(":") for clause in header.decode().split(";"))
                message = json.loads(body)
                parsedate_to_datetime(message["timestamp"])
                assert self.authentic(clauses, body), "the server's signature is wrong"
                note(received=message)
                self.handle(message)
            if self.process and self.process.poll() is not None:
                self.exited()
            self.check()

    def check(self):
        pass

    def spawn(self, env, cwd=None):
        self.output = [tempfile.TemporaryFile(), tempfile.TemporaryFile()]
        self.process = subprocess.Popen(
            self.job["command"],
            shell=True,
            cwd=cwd,
            env={"PATH": os.environ["PATH"], **env},
            stdout=self.output[0],
            stderr=self.output[1],
            start_new_session=True,
        )
        self.state = "running"

    def drop_job(self):
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        job_id = self.job_id()
        self.state, self.job, self.process = "idle", None, None
        return job_id

    def job_id(self):
        return self.job and self.job["job_id"]


class SpecificationNode(Node):
    """Sections 5.5 and 7 of the specification: plain sockets, and RSA on every message."""

    def connect(self):
        self.fetch(f"connect/{self.name}")
        self.commands.connect(self.config["push_jobs"]["command_addr"])
        self.send(type="ready")

    def authentic(self, clauses, body):
        signature = base64.b64decode(clauses["Checksum"])
        return clauses["Version"] == "1.0" and self.signed_by_server(signature, body)

    def send(self, **fields):
        sender = {"node": self.name, "client": self.name, "org": self.url.split("/")[-1]}
        body = json.dumps({**sender, "timestamp": formatdate(usegmt=True), **fields}).encode()
        header = f"Version:1.0;Checksum:{private_encrypt(self.key, sha1(body))}"
        self.commands.send_multipart([header.encode(), body])

    def beat(self):
        self.send(state=self.state)

    def handle(self, message):
        kind, job_id = message["type"], message.get("job_id")
        if kind == "prepare" and self.state != "running" and self.job_id() in (None, job_id):
            self.state, self.job = "waiting", message
            self.send(type="ack", job_id=job_id)
        elif kind == "prepare":
            self.send(type="nack", job_id=job_id, currently_executing=self.job_id())
        elif kind == "start" and self.state == "waiting":
            self.spawn({"CHEF_PUSH_NODE_NAME": self.name})
            self.send(type="started", job_id=job_id)
        elif kind == "abort" and self.state != "idle":
            self.send(type="aborted", job_id=self.drop_job())

    def exited(self):
        state = "FAILED" if self.process.returncode else "OK"
        self.send(type="finished", state=state, job_id=self.drop_job())


class PushyNode(Node):
    """The client that Chef shipped. Version 2 adds CURVE, the job options and output."""

    def __init__(self, major, *args):
        super().__init__(*args)
        self.major, self.sequence, self.unanswered_since = major, 0, None

    def connect(self):
        if self.major == 1:
            self.fetch(f"config/{self.name}")
        else:
            public, secret = zmq.curve_keypair()
            query = urllib.parse.urlencode({"ccpk": public, "version": "2.0"})
            self.fetch(f"config/{self.name}?{query}")
            self.commands.curve_publickey, self.commands.curve_secretkey = public, secret
            self.commands.curve_serverkey = self.config["curve_public_key"].encode()
            self.unanswered_since = time.monotonic()
        sealed = base64.b64decode(self.config["encoded_session_key"]["key"])
        self.session = self.key.decrypt(sealed, padding.PKCS1v15())
        self.commands.connect(self.config["push_jobs"]["heartbeat"]["command_addr"])

    def check(self):
        if self.unanswered_since:
            waited = time.monotonic() - self.unanswered_since
            assert waited < FIRST_MESSAGE_SECONDS, "nothing came on the command socket"

    def authentic(self, clauses, body):
        signature = base64.b64decode(clauses["Signature"])
        if clauses["SigningMethod"] == "rsa2048_sha1":
            return self.signed_by_server(signature, body)
        return signature == hmac.digest(self.session, body, "sha256")

    def send(self, kind, job_id, **fields):
        self.sequence += 1
        if self.major == 2:
            fields["protocol_version"] = "2.0"
        message = {
            "node": self.name,
            "client": "a-host-name",
            "org": self.url.split("/")[-1],
            "type": kind,
            "sequence": self.sequence,
            "timestamp": formatdate(usegmt=True),
            "incarnation_id": self.incarnation,
            "job_id": job_id,
            **fields,
        }
        body = json.dumps(message).encode()
        signature = b64(hmac.digest(self.session, body, "sha256"))
        header = f"Version:2.0;SigningMethod:hmac_sha256;Signature:{signature}"
        self.commands.send_multipart([header.encode(), body])

    def beat(self):
        self.send("heartbeat", self.job_id(), job_state=self.state)

    def handle(self, message):
        kind, job_id = message["type"], message.get("job_id")
        if kind == "heartbeat":
            assert message["incarnation_id"] == self.config["incarnation_id"], "a new incarnation"
            return
        self.unanswered_since = None
        if kind == "commit" and self.state == "idle" and os.path.isdir(message.get("dir", "/")):
            self.state, self.job = "committed", message
            self.send("ack_commit", job_id)
        elif kind == "commit":
            self.send("nack_commit", job_id)
        elif kind == "run" and self.state == "committed" and self.job_id() == job_id:
            self.run()
            self.send("ack_run", job_id)
        elif kind == "run":
            self.send("nack_run", job_id)
        elif kind == "abort":
            self.send("aborted", self.drop_job())
        else:
            assert kind == "ack" and self.major == 2, f"an unknown message: {kind}"

    def run(self):
        options = self.job if self.major == 2 else {}
        env = {**options.get("env", {}), "CHEF_PUSH_NODE_NAME": self.name}
        if "file" in options:
            form, content = options["file"].split(":", 1)
            self.file = tempfile.NamedTemporaryFile(buffering=0)
            self.file.write(content.encode() if form == "raw" else base64.b64decode(content))
            env["CHEF_PUSH_JOB_FILE"] = self.file.name
        self.spawn(env, options.get("dir"))

    def exited(self):
        kind, fields = "failed" if self.process.returncode else "succeeded", {}
        capture = self.major == 2 and self.job["capture"]
        job_id = self.drop_job()
        stdout, stderr = (file.seek(0) or file.read() for file in self.output)
        if capture and len(stdout + stderr) <= MAX_OUTPUT:
            try:
                fields = {"stdout": stdout.decode(), "stderr": stderr.decode()}
            except UnicodeDecodeError:
                kind, job_id = "aborted", None
        self.send(kind, job_id, **fields)
        note(finished=job_id)


if __name__ == "__main__":
    dialect, *arguments = sys.argv[1:]
    if dialect == "specification":
        node = SpecificationNode(*arguments)
    else:
        node = PushyNode(int(dialect[-1]), *arguments)
    signal.signal(signal.SIGTERM, lambda *_: (node.drop_job(), os._exit(0)))
    node.serve()
