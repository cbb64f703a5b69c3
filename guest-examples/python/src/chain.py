from reprise import step, workflow


@step
def add(total: int) -> int:
    return total + 1


@workflow
def chain(n: int) -> int:
    """Counts to n, one step at a time."""
    total = 0
    for _ in range(n):
        total = add(total)
    return total
