"""The model file: a bundle of kind "model". docs/formats.md lists its members."""

import dataclasses
from typing import Any

import numpy as np

from hmmtok.features.changes import BoundaryEvidence
from hmmtok.features.encoder.projection import Projection
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.features.speaker_clusters import SpeakerClusters
from hmmtok.hmm.context import ContextTree
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model, PosteriorDefaults, SearchWeights, SpeakerTraining
from hmmtok.hmm.model_checks import check_model
from hmmtok.io.bundle import Bundle, damage_reported, fingerprint, read_bundle, write_bundle
from hmmtok.io.language.arpa import NgramModel
from hmmtok.io.streams import Target

KIND = "model"
VERSION = 3  # 2 lacks the encoder, delay, boundary evidence and posteriors' defaults; 1 also lacks norm_level
LM_TABLES = ("ngrams", "log_probs", "backoffs")


def to_bundle(model: Model) -> Bundle:
    arrays = {"unit_start": model.unit_start, "stay": model.self_loop}

    def store(name: str, part: Any) -> dict[str, Any]:
        """Put a dataclass's arrays among the members, and return its other fields."""
        fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
        arrays.update({f"{name}.{key}": value for key, value in fields.items() if isinstance(value, np.ndarray)})
        return {key: value for key, value in fields.items() if not isinstance(value, np.ndarray)}

    front_end, speakers = model.pipeline.front_end, model.speaker_training
    meta = {
        "units": model.units,
        "silence": model.silence,
        "streams": [store(f"stream{index}", stream) for index, stream in enumerate(model.streams)],
        "chain": {
            **{key: value for key, value in store("chain", model.pipeline).items() if key != "speaker_clusters"},
            "front_end": front_end and front_end.settings(),
            "voices": model.pipeline.speaker_clusters and store("voices", model.pipeline.speaker_clusters),
        },
        "search_weights": dataclasses.asdict(model.search_weights),
        "lms": [{"words": lm.words, "order": lm.order} for lm in model.lms],
        "lexicon": model.lexicon and list(model.lexicon.items()),
        "tree": model.tree and store("tree", model.tree),
        "speaker_training": speakers
        and {
            "vtln": speakers.vtln,
            "fmllr": speakers.fmllr,
            "first_pass": [store(f"first_pass{index}", stream) for index, stream in enumerate(speakers.first_pass)],
        },
        "info": model.info,
    }
    # Identities are hashes of all this, so what an older version lacked appears only if it is set.
    chain: Any = meta["chain"]
    if not chain["delay"]:
        del chain["delay"]
    if front_end and front_end.projection:
        meta["encoder"] = store("encoder", front_end.projection)
    if model.boundary_evidence:
        meta["boundary_evidence"] = store("boundary_evidence", model.boundary_evidence)
    if model.posterior_defaults != PosteriorDefaults():
        meta["posteriors"] = vars(model.posterior_defaults)
    for index, lm in enumerate(model.lms):
        arrays.update(
            {f"lm{index}.{name}{n}": table for name in LM_TABLES for n, table in enumerate(getattr(lm, name), 1)}
        )
    arrays.update({f"extra.{name}": array for name, array in model.extras.items()})
    return Bundle(KIND, VERSION, meta, arrays)


def from_bundle(bundle: Bundle) -> Model:
    meta, arrays = bundle.meta, bundle.arrays

    def members(name: str) -> dict[str, Any]:
        return {key.removeprefix(name + "."): array for key, array in arrays.items() if key.startswith(name + ".")}

    def streams(name: str, fields: list[dict[str, Any]]) -> list[Stream]:
        return [Stream(**own, **members(f"{name}{index}")) for index, own in enumerate(fields)]

    def language_model(index: int, words: list[str], order: int) -> NgramModel:
        return NgramModel(words, *([arrays[f"lm{index}.{name}{n + 1}"] for n in range(order)] for name in LM_TABLES))

    front_end, speakers, lexicon = meta["chain"]["front_end"], meta["speaker_training"], meta["lexicon"]
    projection = Projection(**meta["encoder"], **members("encoder")) if "encoder" in meta else None
    front_end = front_end and FrontEnd(**front_end, projection=projection)
    pipeline = {**meta["chain"], **members("chain"), "front_end": front_end}
    speaker_clusters = None if pipeline.pop("voices") is None else SpeakerClusters(**members("voices"))
    return Model(
        units=meta["units"],
        unit_start=arrays["unit_start"],
        streams=streams("stream", meta["streams"]),
        self_loop=arrays["stay"],
        pipeline=FeaturePipeline(**pipeline, speaker_clusters=speaker_clusters),
        silence=meta["silence"],
        search_weights=SearchWeights(**meta["search_weights"]),
        lms=[language_model(index, **lm) for index, lm in enumerate(meta["lms"])],
        lexicon=lexicon
        and {word: [(weight, tuple(units)) for weight, units in spellings] for word, spellings in lexicon},
        tree=None if meta["tree"] is None else ContextTree(**members("tree")),
        speaker_training=speakers
        and SpeakerTraining(speakers["vtln"], speakers["fmllr"], streams("first_pass", speakers["first_pass"])),
        info=meta["info"],
        extras=members("extra"),
        boundary_evidence=BoundaryEvidence(**meta["boundary_evidence"]) if "boundary_evidence" in meta else None,
        posterior_defaults=PosteriorDefaults(**meta.get("posteriors", {})),
    )


def save_model(target: Target, model: Model) -> None:
    write_bundle(target, to_bundle(model))


def load_model(target: Target) -> Model:
    return unpack_model(read_bundle(target, KIND, VERSION), target)


def unpack_model(bundle: Bundle, target: Target) -> Model:
    with damage_reported(target):
        if not all(np.isfinite(array).all() for array in bundle.arrays.values()):
            raise ValueError("it holds NaN or infinity")
        model = from_bundle(bundle)
        check_model(model)
    return model


def model_id(model: Model) -> str:
    """Changes with any parameter."""
    bundle = to_bundle(model)
    return fingerprint(bundle.meta, bundle.arrays)


def tokenizer_id(model: Model) -> str:
    """Names the inventory of units. Adapting a model does not change what its units mean, and so keeps it."""
    return str(model.info.get("tokenizer") or model_id(model))


def mark_adapted(original: Model, adapted: Model) -> Model:
    return adapted.replace(info={**adapted.info, "tokenizer": tokenizer_id(original)})


def _describe_encoder(front_end: FrontEnd | None) -> dict[str, Any]:
    if not (front_end and front_end.projection):
        return {}
    settings = {name: value for name, value in front_end.settings().items() if name.startswith("encoder")}
    return {**settings, "encoder_hash": front_end.projection.weights_hash}


def describe_model(model: Model) -> dict[str, Any]:
    first, pipeline, speakers = model.streams[0], model.pipeline, model.speaker_training
    shared = "semi-continuous" if len(first.codebook_start) == 2 else "state-tied"
    return {
        "method": model.info.get("method", "unknown"),
        "tokenizer": tokenizer_id(model),
        "units": len(model.units),
        "states": int(model.unit_start[-1]),
        "pdfs": model.num_pdfs,
        "gaussians": model.num_gauss,
        "emissions": shared if first.is_tied else "continuous",
        "streams": len(model.streams),
        "context_dependent": model.tree is not None,
        "words": len(model.lexicon or ()),
        "lm_order": max((lm.order for lm in model.lms), default=0),
        "raw_dim": pipeline.raw_dim,
        "dim": pipeline.dim,
        "frame_shift_ms": 1000 * pipeline.frame_shift,
        "features": f"{pipeline.front_end.feature_type} at {pipeline.front_end.rate} Hz"
        if pipeline.front_end
        else "unknown",
        **_describe_encoder(pipeline.front_end),
        "cmn": pipeline.cmn,
        "norm_level": pipeline.norm_level,
        "voices": len(pipeline.speaker_clusters.centroids) if pipeline.speaker_clusters else 0,
        "vtln": bool(speakers and speakers.vtln),
        "sat": bool(speakers and speakers.fmllr),
        **dataclasses.asdict(model.search_weights),
        "boundary_weight": model.boundary_evidence.weight if model.boundary_evidence else 0.0,
        **vars(model.posterior_defaults),
        "training_frames": round(float(model.occupancy.sum())),
        "unit_names": model.units,
    }
