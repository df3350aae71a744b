"""Drives the code of docs/examples.md, as examples_test.go describes."""
import os
import sys
import threading
import time
import traceback

import redis

from lock import Lock
from nodes import Nodes
from watch import watch

name, journal, *urls = sys.argv[1:]


def say(*words):
    os.write(1, (" ".join(str(word) for word in words if word is not None) + "\n").encode())


def keep(nodes):
    while True:
        with Lock(nodes, "kept:" + name) as lock:
            say("lock: held", lock.token)
            lock.ended.wait()
            say("lock: lost", lock.token)
            try:
                lock.write("SET", "late", name)
            except redis.ResponseError as error:
                say("lock:", str(error).split()[0], lock.token)


def contend(nodes):
    while True:
        with Lock(nodes, "shared") as lock:
            for step in "enter", "leave":
                line = f"{step} {lock.token} {name}"
                with open(journal, "a") as file:
                    file.write(line + "\n")
                lock.write("RPUSH", "journal", line)
                time.sleep(0.02)


def follow(nodes):
    def show(label):
        return lambda rows: [say("config:", label, *row) for row in rows]
    watch(nodes, "app", "db/", show("entry"), show("change"))


def start(part):
    try:
        part(Nodes(*urls))
    except BaseException:
        traceback.print_exc()
        os._exit(1)


for part in keep, contend, follow:
    threading.Thread(target=start, args=[part]).start()
threading.Event().wait()
