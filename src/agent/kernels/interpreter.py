"""Runs one piece of Python after another in one namespace. It needs only Python 3.7.

Requests come on standard input and reports leave on standard output, as lines of JSON. The code gets
other descriptors in their place, so that what its children print is reported too.
"""

import sys

# A file in the working directory must not take the place of one of these.
OWN_PATH = sys.path.pop(0) if sys.path[0] == "" else None

import ast
import base64
import builtins
import codecs
import contextlib
import fcntl
import getpass
import io
import json
import linecache
import os
import re
import select
import signal
import threading
import traceback
import types

PIECE = 32 * 1024
F_SETPIPE_SZ = 1031
MAX_MEDIA = 8 * 1024 * 1024


class Agent:
    """The line to the agent."""

    def __init__(self):
        self.requests = os.fdopen(os.dup(0), "rb")
        self.reports = os.fdopen(os.dup(1), "wb")
        self.lock = threading.RLock()
        self.running = self.reporting = self.interrupted = False
        self.pipes = {}
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for descriptor, kind in (1, "stdout"), (2, "stderr"):
            ours, theirs = os.pipe()
            # Nothing reads the pipe while C code holds the interpreter's lock.
            with contextlib.suppress(OSError):
                fcntl.fcntl(ours, F_SETPIPE_SZ, 1024 * 1024)
            os.dup2(theirs, descriptor)
            os.close(theirs)
            self.pipes[ours] = kind, codecs.getincrementaldecoder("utf-8")("replace")
        signal.signal(signal.SIGINT, self.interrupt)
        threading.Thread(target=self.watch_pipes, daemon=True).start()

    def interrupt(self, *_):
        # Half a report would spoil the line, so the exception waits for its end.
        self.interrupted = self.running and self.reporting
        if self.running and not self.reporting:
            raise KeyboardInterrupt

    def watch_pipes(self):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        while self.pipes:
            select.select(list(self.pipes), [], [])
            self.report()

    def report(self, **message):
        """Sends what children have printed first, so that output keeps its order."""
        is_main = threading.current_thread() is threading.main_thread()
        with self.lock:
            if is_main:
                self.reporting = True
            try:
                for pipe in select.select(list(self.pipes), [], [], 0)[0]:
                    kind, decoder = self.pipes[pipe]
                    data = os.read(pipe, 1024 * 1024)
                    if data:
                        self.write(say="print", kind=kind, text=decoder.decode(data))
                    else:
                        del self.pipes[pipe]
                if message:
                    self.write(**message)
                self.reports.flush()
            finally:
                if is_main:
                    self.reporting = False
        if is_main and self.interrupted:
            self.interrupt()

    def write(self, **message):
        self.reports.write(json.dumps(message).encode() + b"\n")

    def next(self):
        line = self.requests.readline()
        if not line:
            os._exit(0)
        return json.loads(line)

    def ask(self, prompt="", password=False):
        if not self.running or threading.current_thread() is not threading.main_thread():
            raise EOFError("only the main thread of a run can ask for input")
        sys.stdout.write(str(prompt))
        self.report(say="prompt", password=password)
        return self.next()["answer"]


class Printer(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, agent, kind, descriptor):
        self.agent, self.kind, self.descriptor = agent, kind, descriptor
        self.buffer = open(descriptor, "wb", buffering=0, closefd=False)
        self.process = os.getpid()

    def writable(self):
        return True

    def reconfigure(self, **_):
        pass

    def fileno(self):
        return self.descriptor

    def write(self, text):
        if not isinstance(text, str):
            raise TypeError("write() argument must be str, not " + type(text).__name__)
        if os.getpid() != self.process:
            self.buffer.write(text.encode(errors="replace"))
            return len(text)
        for start in range(0, len(text), PIECE):
            self.agent.report(say="print", kind=self.kind, text=text[start : start + PIECE])
        return len(text)


class Asker(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, agent):
        self.agent = agent
        self.buffer = types.SimpleNamespace(read=self.bytes, readline=self.bytes)

    def bytes(self, size=-1):
        return self.readline().encode()

    def readable(self):
        return True

    def readline(self, size=-1):
        return self.agent.ask() + "\n"

    read = readline


def display(agent, value):
    """Shows a value in the richest form that it offers, by Jupyter's conventions."""
    forms = ("png", "image/png"), ("jpeg", "image/jpeg"), ("svg", "image/svg+xml"), ("html", None)
    for form, mime in () if isinstance(value, type) else forms:
        data = getattr(value, "_repr_%s_" % form, lambda: None)()
        data = data[0] if isinstance(data, tuple) else data
        if isinstance(data, bytes):
            data = "data:%s;base64,%s" % (mime, base64.b64encode(data).decode())
        if isinstance(data, str) and len(json.dumps(data)) <= MAX_MEDIA:
            return agent.report(say="print", kind="media" if mime else "html", mime=mime, text=data)
    print(repr(value))


def execute(code, name, namespace):
    """Returns the value of a last expression."""
    linecache.cache[name] = len(code), None, code.splitlines(True), name
    module = compile(code, name, "exec", ast.PyCF_ONLY_AST)
    last = module.body.pop() if module.body and isinstance(module.body[-1], ast.Expr) else None
    exec(compile(module, name, "exec"), namespace)
    return last and eval(compile(ast.Expression(last.value), name, "eval"), namespace)


def run(agent, code, name, namespace):
    try:
        try:
            agent.running = True
            agent.report(say="began")
            value = execute(code, name, namespace)
            if value is not None:
                namespace["_"] = value
                display(agent, value)
        finally:
            agent.running = False
    except SystemExit as request:
        if request.code is None or isinstance(request.code, int):
            return {"exit": request.code or 0}
        print(request.code, file=sys.stderr)
        return {"exit": 1}
    except BaseException as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals is globals():
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        return {"raised": True}
    return {}


def complete(code, namespace):
    import rlcompleter

    word = re.match(r"[\w.]*", code[::-1]).group()[::-1]
    completer = rlcompleter.Completer(namespace)
    try:
        found = completer.attr_matches(word) if "." in word else completer.global_matches(word)
    except Exception:
        return []
    return sorted({name.rstrip("(): ") for name in found})


def c_flusher():
    """What C code has printed waits in its own library's buffers."""
    try:
        import ctypes

        return ctypes.CDLL(None).fflush
    except (ImportError, OSError, AttributeError):
        return lambda _: None


def main():
    flush_c = c_flusher()
    if OWN_PATH is not None:
        sys.path.insert(0, OWN_PATH)
    agent = Agent()
    process = os.getpid()
    sys.stdout, sys.stderr = Printer(agent, "stdout", 1), Printer(agent, "stderr", 2)
    sys.stdin = Asker(agent)
    builtins.input = lambda prompt="": agent.ask(prompt)
    builtins.display = lambda value: display(agent, value)
    getpass.getpass = lambda prompt="Password: ", stream=None: agent.ask(prompt, password=True)
    # The code is `__main__`, so that what it defines can be pickled.
    sys.modules["muster_interpreter"] = sys.modules["__main__"]
    module = sys.modules["__main__"] = types.ModuleType("__main__")
    runs = 0
    while True:
        request = agent.next()
        if "run" in request:
            runs += 1
            verdict = run(agent, request["run"], "<run %d>" % runs, module.__dict__)
            if os.getpid() != process:
                os._exit(0)
            flush_c(None)
            agent.report(say="done", **verdict)
        elif "complete" in request:
            agent.report(say="completions", found=complete(request["complete"], module.__dict__))


main()
