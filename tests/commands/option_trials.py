"""What test_every_option.py tries. A new option needs one line in its command's entry.

    --flag=VALUE                  must change the files in out/ or the standard output
    --flag=VALUE with OPTIONS     the same, when both runs also have OPTIONS, under which it shows on this little data
    --flag=VALUE needs OPTIONS    the same; and without OPTIONS it must be refused, or warned of, as having "no effect"
    --flag=VALUE on OLD>NEW ...   the same, with NEW, or nothing, for the word OLD; here a refusal counts as a change
    --flag=VALUE fails TEXT       shows that it is heeded by making the command fail with TEXT
    --flag=DEFAULT leaves         changes the modes that give this flag; the others have this value already
    --flag=VALUE idle             is always warned of

A command with several modes has a command line for each. In each, a line must hold or its option be said to have no
effect; and it must hold in at least one. The inputs are made by `inputs` in test_every_option.py.
"""

EVERY_COMMAND = """
    --verbose
    --config=verbose.conf
"""
JOBS = """
    --nj=3
    --cmd=no-such-launcher fails no-such-launcher
    --work-dir=audio fails hmmtok did not make
"""
SPEAKERS = "--utt2spk=utt2spk\n"
SHIFT = "--frame-shift=20 on data>foreign\n"
CORPUS = JOBS + SPEAKERS + SHIFT
CHAIN = """
    --cmn=none
    --cmn-prior=5
    --norm-vars=false
    --delta-order=1
    --delta-window=1 needs --delta-order=1
    --energy-column=-1
    --utt2spk=utt2spk with --cmn=speaker
"""
TRAINING = JOBS + SHIFT + CHAIN + "--features-from=words.mdl on --delta-order=0>\n"
FRONT_END = """
    --feature-type=fbank
    --feature-type=psf
    --sample-frequency=6000
    --frame-length=30
    --frame-shift=12
    --num-mel-bins=16
    --num-ceps=8
    --low-freq=200
    --high-freq=3000
    --dither=20
    --encoder=whisper fails neither a folder nor
    --encoder-layer=1 fails without --encoder
    --encoder-dim=1 fails without --encoder
    --seed=1
"""
SEGMENTS = """
    --segment-cost=0.5
    --max-frames=5
    --min-frames=9
    --merge-distance=1.5
"""
UPDATE = """
    --variance-floor=0.5
    --variance-prior=50
    --weight-prior=50 with --emissions=state-tied
"""
HMM = """
    --num-states=2
    --num-gauss=1
    --silence-states=1
    --silence-gauss=1
    --frames-per-gauss=200
    --emissions=state-tied
    --codebook-size=4 needs --emissions=semi-continuous --codebook-size=8
    --num-streams=1 needs --emissions=semi-continuous --codebook-size=8
    --top-n=1 needs --emissions=semi-continuous --codebook-size=8
    --hlda-dim=10
    --splice=1 needs --hlda-dim=10 --splice=0
    --vtln
    --sat
    --num-rounds=3
    --num-voices=2
    --gradual=false needs --num-rounds=2
    --mllr with --num-rounds=2 --num-states=1 --insertion-penalty=-9 --frames-per-gauss=2 --silence-bonus=0
    --lm-order=1
    --lm-weight=5
    --insertion-penalty=20
    --boundary-weight=9
    --silence-bonus=0
"""
DPHMM = """
    --num-rounds=3
    --num-states=1
    --num-gauss=1
    --start=random
    --initial-units=3
    --max-units=3
    --spare-units=1
    --concentration=50
    --sample-concentration=false
    --split-merge=false with --num-rounds=8
    --merge-discount=8 with --num-rounds=8 --start=random --initial-units=16
    --landmarks=false
    --boundary-prior=0.001
    --lm-order=1
    --silence-bonus=0
"""
SOM = """
    --map-shape=2x2
    --state-shape=1x1
    --map-start=random
    --num-states=1
    --num-rounds=3
    --transition-rounds=0
    --equal-self-loops with --num-rounds=3
    --first-radius=3 with --num-rounds=2
    --last-radius=0.9
    --silence-unit=false
    --silence-gauss=1
    --silence-bonus=0
    --lm-weight=5
    --insertion-penalty=20
    --variance-floor=0.5
    --variance-prior=50
"""
LANGUAGE = """
    --lexicon=odd-lexicon.txt
    --lm=one-word.arpa
    --grammar=grammar.txt
"""
SEARCH = """
    --lm-weight=900
    --insertion-penalty=-500
    --beam=0.01
    --max-active=1
"""
POSTERIORS = ("--posterior-level=unit", "--posterior-scale=1", "--posterior-context=true")  # against a unit model's
CLASSIFIER = """
    --tf=binary
    --idf=false
    --min-documents=3
    --svm=linear
    --cost=0.01
    --base-order=1 with --num-selected=1
    --num-selected=1 with --base-order=1
    --keep-unselected=false with --base-order=1 --num-selected=2
    --score-norm=none
"""

# For each command: its command lines, and its trials.
TRIALS = {
    "discover": (
        [
            f"--report=false --pilot=false --delta-order=0 --num-rounds=1 {method} audio out"
            for method in ("--num-units=6", "--method=dphmm --initial-units=6", "--method=som --map-shape=3x2")
        ],
        JOBS + CHAIN + FRONT_END + SEGMENTS + UPDATE + HMM + DPHMM + SOM
        + """
        --norm-level=false
        --method=dphmm on --method=dphmm> --initial-units=6> --method=som> --map-shape=3x2>
        --num-units=4
        --pilot
        --report
        """,
    ),
    "tokenize": (
        ["units.mdl audio out"],
        JOBS + SPEAKERS
        + """
        --lm-weight=900
        --insertion-penalty=500
        --beam=0.01 on units.mdl>trigram.mdl
        --max-active=1 on units.mdl>trigram.mdl
        --exact
        --fmllr
        --mllr
        --adapt-passes=0 with --fmllr
        """,
    ),
    "make-data": (
        ["mixed out"],
        """
        --speakers=folder
        --speaker-pattern=^(.)
        --split-channels
        --kaldi
        --transcripts
        --tier=notes needs --transcripts
        """,
    ),
    "compute-feats": (
        ["data ark:out/feats.ark"],
        JOBS + FRONT_END + "--norm-level\n--features-from=text fails neither",
    ),
    "copy-feats": (["data ark:out/ark"], "--compress\n--frame-shift=20 on ark:out/ark>htk:out/htk"),
    "segment": (
        ["--ctm=out/ctm data out/bounds", "--ctm=out/ctm --landmarks data out/bounds"],
        JOBS + SHIFT + SEGMENTS
        + """
        --landmarks=false leaves
        --ctm=out/other
        --utt2spk=utt2spk idle
        """,
    ),
    "cluster-sgmm": (
        ["--delta-order=0 --num-units=6 data bounds out/mdl out/txt"],
        TRAINING
        + "\n".join(f"{line} fails was not cut with these options" for line in SEGMENTS.split())
        + """
        --num-units=4
        --sgmm-iters=0 on bounds>landmarks
        --seed=1
        """,
    ),
    "train-hmm": (
        [
            "--delta-order=0 --num-rounds=1 data sgmm.txt out/mdl",
            "--delta-order=0 --supervised --num-iters=2 data text out/mdl",
        ],
        TRAINING + UPDATE + HMM
        + """
        --supervised on --num-rounds=1>
        --lexicon=lexicon.txt
        --lm-out=out/lm
        --merge-to=3
        --num-iters=1
        --num-leaves=40 with --lexicon=lexicon.txt
        --silence-phone=pause
        --seed=1
        """,
    ),
    "train-dphmm": (
        [f"--delta-order=0 --num-rounds=1 --initial-units=6 {start} data out/mdl" for start in ("", "--start=random")],
        TRAINING + SEGMENTS + DPHMM + "--tokens=sgmm.txt\n--seed=1",
    ),
    "train-som": (
        ["--delta-order=0 --num-rounds=2 --map-shape=3x2 data out/mdl"],
        TRAINING + SOM + "--weight-prior=50\n--seed=1 needs --map-start=random",
    ),
    "train-gmm": (["--delta-order=0 --num-gauss=4 data out/mdl"], TRAINING + "--num-gauss=3\n--seed=1"),
    "decode": (
        [
            "--scores=out/scores words.mdl data out/txt",
            "--scores=out/scores units.mdl data out/txt",
            "--scores=out/scores --sgmm sgmm.mdl data out/txt",
        ],
        CORPUS + LANGUAGE + SEARCH
        + "\n".join(f"{line} needs --posteriors=out/posteriors" for line in POSTERIORS[:2])
        + """
        --posterior-context=true needs --posteriors=out/posteriors --posterior-context=false
        --ctm=out/ctm
        --unit-ctm=out/ctm
        --nbest=2
        --scores=out/other
        --lattices=out/lattices
        --lattice-beam=200 needs --lattices=out/lattices
        --posteriors=out/posteriors
        --sgmm=false leaves
        --bounds=landmarks
        --exact
        --fmllr
        --mllr
        --adapt-passes=2 needs --fmllr
        """,
    ),
    "align": (
        ["--unit-ctm=out/phones words.mdl data text out/ctm"],
        CORPUS
        + """
        --lexicon=odd-lexicon.txt
        --unit-ctm=out/other
        --confidence
        --doubtful=out/doubts
        --strict on text>one-word
        --beam=0.01
        """,
    ),
    "align-text": (
        ["--num-iters=1 --num-gauss=1 transcribed out", "--model=words.mdl transcribed out"],
        JOBS
        + """
        --lexicon=odd-lexicon.txt
        --model=semi.mdl on --num-iters=1> --num-gauss=1>
        --tier=nothing fails --tier
        --confidence
        --letters=sh
        --num-gauss=2 with --num-iters=3
        --num-iters=2
        --beam=0.01
        --seed=1 with --num-iters=3 --num-gauss=2
        """,
    ),
    "make-lexicon": (
        ["units.mdl data first-words out/lexicon"],
        CORPUS + "--spell-with=units\n--max-repeats=1\n--max-examples=1",
    ),
    "adapt-plsa": (
        [
            f"--interpolate=0.5 {mode} semi.mdl data out/mdl"
            for mode in ("--rank=4 --rebuild=product", "--rank=4 --text=one-word", "--method=reestimate")
        ],
        CORPUS + LANGUAGE + SEARCH
        + """
        --text=odd-text
        --factors=semi.plsa
        --factors-out=out/plsa
        --rank=2
        --update=u
        --num-iters=1
        --prior=50
        --rebuild=ratio
        --keep-unvisited=false with --grammar=grammar.txt
        --method=plsa leaves
        --interpolate=0.33
        --num-passes=2
        --exact idle
        --seed=1
        """,
    ),
    "adapt-silence": (
        ["--ctm=out/ctm --model-out=out/mdl --insertion-bonus=300 words.mdl data out/txt"],
        CORPUS + LANGUAGE + SEARCH
        + """
        --model-out=out/other
        --ctm=out/other
        --mode=instantaneous fails no effect with --mode=instantaneous
        --forget=0.5
        --step=2
        --speech-step=1
        --gamma=0.0001
        --eta=0.0001
        --silence-from=energy
        --first-pass-penalty=5000
        --competitors=blind
        --num-competitors=1
        --insertion-bonus=1000
        --exact idle
        """,
    ),
    "extract-ngrams": (
        ["lattices out/ngrams"],
        """
        --order=1
        --drop=sil
        --lattice-scale=0.01
        --min-count=0.9 with --lattice-scale=0.01
        --utt2doc=utt2spk
        --libsvm=out/libsvm
        --libsvm-key=out/key
        --labels=utt2spk with --libsvm=out/libsvm
        """,
    ),
    "classify train": (["ngrams utt2spk out/classifier"], CLASSIFIER + "--top=1"),
    "classify apply": (["classifier ngrams out/scores"], "--best=out/best"),
    "classify cv": (
        ["--scores=out/scores --num-folds=2 --seed=3 ngrams utt2spk"],
        CLASSIFIER
        + """
        --groups=pairs
        --scores=out/other
        --num-folds=3
        --seed=1
        --json
        """,
    ),
    "index": (["units.mdl audio out/index"], JOBS + SPEAKERS + "\n".join(POSTERIORS)),
    "find-terms": (
        ["--min-score=5 units.mdl clean-audio out"],
        JOBS + SPEAKERS
        + """
        --labels=pairs
        --min-score=12
        --min-duration=0.4
        --min-count=3
        --overlap=false
        """,
    ),
    "search": (
        ["units.mdl data data out/hits", "--compare=features units.mdl data data out/hits"],
        CORPUS + "\n".join(POSTERIORS)
        + """
        --word=masi with --spans=words.ctm
        --confirmed=hits with --spans=words.ctm
        --normalise
        --candidates=1 idle
        --terms=utt2spk
        --span=spk00-0000:0.2-0.6
        --spans=words.ctm
        --from-posteriors fails posteriors
        --compare=posteriors leaves
        --smoothing=0.5
        --max-hits=1
        """,
    ),
    "score units": (
        ["grids units.ctm"],
        """
        --silence=aa
        --tier=nothing fails --tier
        --counts=out/counts
        --json
        """,
    ),
    "score wer": (
        ["text odd-text"],
        """
        --ignore=masi
        --baseline=one-word
        --groups=pairs needs --baseline=one-word
        --json
        """,
    ),
    "score words": (["grids phones.ctm"], "--tier=nothing fails --tier\n--json"),
    "score topics": (["utt2spk scores"], "--trials=trials\n--det=out/det\n--json"),
    "score search": (["text hits"], "--beta=0\n--json"),
    "score terms": (["grids words.ctm"], "--tier=nothing fails --tier\n--json"),
    "report": (
        ["--scores=scores --labels=utt2spk --classifier=classifier units.mdl audio units.ctm out/html"],
        """
        --reference=phones.ctm
        --tier=nothing fails --tier
        --classifier=classifier on --classifier=classifier>
        --scores=scores on --scores=scores>
        --labels=utt2spk on --labels=utt2spk>
        --hits=hits
        --png-dir=out/plots
        """,
    ),
    "export": (
        ["--format=jsonl units.ctm out/file"],
        """
        --format=mlf
        --frame-shift=20
        --symbols=out/symbols
        --audio=audio
        --tier=nothing on units.ctm>grids
        --hits on units.ctm>hits --format=jsonl>--format=eaf
        """,
    ),
    "info": (["units.mdl"], "--json"),
    "acc-stats": (["words.mdl data text out/stats"], CORPUS + "--shard=1/2"),
    "sum-stats": (["stats out/stats"], ""),
    "update": (
        ["words.mdl stats out/mdl"],
        """
        --variance-floor=0.5
        --variance-prior=50
        --weight-prior=50 on words.mdl>semi.mdl stats>semi.stats
        --num-gauss=8
        --seed=1 with --num-gauss=8
        """,
    ),
    # The sbatch on the path only writes down its options.
    "run-jobs": (
        ["--slurm JOB=1:2 log.JOB true"],
        """
        --slurm=false
        --kaldi with --mem=1G
        --mem=1G
        --time=5
        --partition=short
        --num-threads=2
        --max-jobs-run=1
        --sbatch-options=--qos=long
        """,
    ),
}  # fmt: skip
