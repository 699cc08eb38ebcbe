"""One job of a pass, which a launcher starts with the arguments `PASS-DIR JOB`."""

import logging
import sys
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.jobs import codec
from hmmtok.jobs.sums import ExactSum


def work(folder: Path, job: int) -> None:
    name, shared = codec.read(folder / "task")
    task, sums = codec.find(name), ExactSum()
    for index, block in enumerate(codec.read(folder / f"blocks.{job}")):
        try:
            stats, results = task(block, *shared)
        except HmmtokError as error:
            (folder / f"error.{job}").write_text(str(error))
            raise
        sums.add(stats)
        codec.write(folder / f"results.{job}.{index}", results)
    codec.write(folder / f"sums.{job}", sums)  # last, as it marks the job done


if __name__ == "__main__":
    logging.basicConfig(format="%(levelname)s %(message)s")
    try:
        work(Path(sys.argv[1]), int(sys.argv[2]))
    except (HmmtokError, OSError) as failure:
        sys.exit(f"ERROR {failure}")
