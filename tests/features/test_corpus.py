import os

import numpy as np
import pytest
from builders import corpus_of, float32, one_block

from hmmtok.errors import HmmtokError
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.spool import LONGEST_PIECE, MAX_DIM, piece_lengths


@pytest.fixture
def matrices(rng):
    return {f"utt{k}": float32(rng.standard_normal((rng.integers(1, 400), 2))) for k in range(40)}


@pytest.fixture
def corpus(matrices, tmp_path):
    return corpus_of(matrices, tmp_path, {key: f"speaker{k % 3}" for k, key in enumerate(matrices)})


def test_blocks_read_back_what_was_spooled(corpus, matrices, rng):
    shuffled = corpus.with_items(corpus.items[k] for k in rng.permutation(40))
    for blocks in (corpus.blocks(), shuffled.blocks(), corpus.speaker_blocks(10**6)):
        assert len(blocks) > 2 and sorted(item.key for block in blocks for item in block.items) == sorted(matrices)
        for block in blocks:
            np.testing.assert_array_equal(block.read(), np.vstack([matrices[item.key] for item in block.items]))
    x = np.vstack(list(matrices.values())).astype(float)
    np.testing.assert_allclose(corpus.moments, [len(x), *x.sum(axis=0), *(x * x).sum(axis=0)])


def test_samples_are_spread_and_speakers_stay_whole(corpus):
    assert corpus.sample(corpus.frames // 4).keys == corpus.keys[::4]
    blocks = corpus.speaker_blocks(1500)
    assert sum(len({item.speaker for item in block.items}) for block in blocks) == 3
    assert 3000 < sum(block.size for block in blocks) < 6000


def test_the_digest_follows_values_keys_and_speakers(tmp_path):
    x = np.ones((2, 2))
    digests = [corpus_of(table, tmp_path).digest for table in ({"a": x}, {"a": x}, {"b": x}, {"a": 2 * x})]
    assert digests[0] == digests[1] and len({*digests, corpus_of({"a": x}, tmp_path, {"a": "ann"}).digest}) == 4


@pytest.mark.parametrize("frames", [1, LONGEST_PIECE, LONGEST_PIECE + 1, 2 * LONGEST_PIECE + 1, 20 * LONGEST_PIECE])
def test_pieces_are_neither_long_nor_scraps(frames, rng):
    for level in (rng.standard_normal(frames), np.arange(frames), -np.arange(frames)):
        lengths = piece_lengths(level[:, None])
        assert sum(lengths) == frames and max(lengths) <= LONGEST_PIECE
        assert min(lengths) >= min(frames, LONGEST_PIECE // 4)


def test_a_long_utterance_is_cut_in_its_pauses_and_keeps_its_features(tmp_path, rng):
    period = LONGEST_PIECE * 4 // 5
    long = float32(rng.standard_normal((3 * period, 2)))
    long[abs((np.arange(len(long)) + 20) % period - 20) < 20, 0] -= 10
    corpus = corpus_of({"long": long, "short": long[:5]}, tmp_path)
    np.testing.assert_allclose([item.offset for item in corpus.items], [0, period, 2 * period, 0], atol=20)
    whole = corpus.whole()
    assert corpus.keys == whole.keys == ["long", "short"] and [item.frames for item in whole.items] == [len(long), 5]
    pipeline = FeaturePipeline.for_corpus(corpus, PipelineOptions())
    np.testing.assert_array_equal(pipeline.apply(one_block(corpus)), pipeline.apply(one_block(whole)))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.array([[0, np.nan]]), "utt0: holds values beyond"),
        (np.array([[-1e20]]), "utt0: holds values beyond"),
        (np.zeros((2, MAX_DIM + 1)), "is it transposed"),
        (np.zeros((0, 3)), "all 1 were skipped"),
    ],
)
def test_unusable_matrices(matrix, message, tmp_path):
    with pytest.raises(HmmtokError, match=message):
        corpus_of([matrix], tmp_path)


def test_speakers_must_match_some_utterances(matrices, tmp_path, caplog):
    assert corpus_of(matrices, tmp_path, {"utt1": "ann"}).items[0].speaker == "utt0"
    assert "39 utterances are not in utt2spk" in caplog.text
    with pytest.raises(HmmtokError, match="names none of the utterances"):
        corpus_of(matrices, tmp_path, {"other": "ann"})


def test_a_spool_that_shrinks_is_noticed(corpus):
    os.truncate(corpus.path, 100)
    with pytest.raises(HmmtokError, match="cut short"):
        one_block(corpus).read()
