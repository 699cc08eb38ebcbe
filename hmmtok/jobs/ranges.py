"""Job numbers in the form that launchers take."""


def as_ranges(numbers: list[int]) -> list[range]:
    """Sorted numbers as runs of neighbours."""
    runs: list[range] = []
    for number in numbers:
        if runs and runs[-1].stop == number:
            runs[-1] = range(runs[-1].start, number + 1)
        else:
            runs.append(range(number, number + 1))
    return runs
