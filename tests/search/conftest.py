import shutil
from pathlib import Path

import pytest

from hmmtok.hmm.model_file import save_model


@pytest.fixture
def recordings(cli, speech, unit_model):
    """Writes final.mdl, 24 recordings in audio/ and their words.ctm. Gives their ids."""
    save_model("final.mdl", unit_model)
    Path("audio").mkdir()
    keys = [Path(shutil.copy(path, "audio")).stem for path in sorted((speech.folder / "audio").iterdir())[::2]]
    lines = (speech.folder / "words.ctm").read_text().splitlines(keepends=True)
    Path("words.ctm").write_text("".join(line for line in lines if line.split()[0] in keys))
    return keys
