from reprise import Step, workflow

count_words = Step.named("count_words", int).options(queue="texts", heartbeat_timeout="3s", retry_delay=0.1)


@workflow
def word_count(pages: list[str]) -> int:
    """Hands the work to an outside worker, such as clients/python/examples/worker.py."""
    return count_words(pages)
