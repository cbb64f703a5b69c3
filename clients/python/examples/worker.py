"""Serves the queue `texts` for the example workflow `word_count`: python3 worker.py [SECONDS_PER_PAGE]"""

import signal
import sys
import threading

from reprise_client import Failure, Task, work

SECONDS_PER_PAGE = float(sys.argv[1]) if len(sys.argv) > 1 else 0


def count_words(pages: list[str], task: Task) -> int:
    if not pages:
        raise Failure("NoPages", "there is nothing to count", retryable=False)
    done: int
    words: int
    done, words = task.last_heartbeat or (0, 0)
    task.log(f"attempt {task.attempt} begins after page {done}")
    for page in pages[done:]:
        done, words = done + 1, words + len(page.split())
        task.heartbeat([done, words])
        task.emit(done, "pages")
        print(f"{task.run}: page {done}", file=sys.stderr)
        task.stopped.wait(SECONDS_PER_PAGE)
    return words


stop = threading.Event()
signal.signal(signal.SIGTERM, lambda *_: stop.set())
work("texts", {"count_words": count_words}, concurrency=4, stop=stop)
