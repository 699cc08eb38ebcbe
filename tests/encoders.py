"""Folders of small encoders with random weights, in each family's own layout."""

import pytest

REMEDY = "needs torch and transformers: make test DEV_EXTRAS=test,lint,encoder"
WIDTH, DEPTH = 32, 4
FAMILIES = ("Whisper", "Wav2Vec2", "Hubert", "WavLM", "XLS-R")


def import_libraries():
    return pytest.importorskip("torch", reason=REMEDY), pytest.importorskip("transformers", reason=REMEDY)


def build_encoder(family, seed=0):
    """With the head that published models have."""
    torch, transformers = import_libraries()
    torch.manual_seed(seed)
    if family == "Whisper":
        sizes = {"encoder_ffn_dim": WIDTH, "decoder_ffn_dim": WIDTH, "encoder_layers": DEPTH, "decoder_layers": 1}
        heads = {"encoder_attention_heads": 2, "decoder_attention_heads": 2}
        config = transformers.WhisperConfig(d_model=WIDTH, init_std=0.1, **sizes, **heads)
        return transformers.WhisperForConditionalGeneration(config).eval()
    stable = {"do_stable_layer_norm": True, "feat_extract_norm": "layer"} if family == "XLS-R" else {}
    family = "Wav2Vec2" if stable else family
    sizes = {"hidden_size": WIDTH, "intermediate_size": WIDTH, "num_hidden_layers": DEPTH, "conv_dim": [8] * 7}
    config = getattr(transformers, f"{family}Config")(num_attention_heads=2, initializer_range=0.1, **sizes, **stable)
    return getattr(transformers, f"{family}ForCTC")(config).eval()


def write_encoder(folder, family="Whisper", seed=0, **saving):
    build_encoder(family, seed).save_pretrained(folder, **saving)
    return str(folder)
