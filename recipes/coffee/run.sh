#!/usr/bin/env bash
# Topic classification with no transcripts, on Picovoice's spoken coffee orders
# (github.com/Picovoice/speech-to-intent-benchmark). Units come from all the audio and no labels; the classifier is
# tested by five stratified folds.
#   --ablation true  also measure what each technique is worth, which takes longer than the rest.
#   --encoder NAME   also find units with this pretrained encoder, such as openai/whisper-base.
ablation=false encoder=''
options=(ablation encoder)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
# shellcheck source=recipes/utils/encoder.sh
source "$recipes/utils/encoder.sh"
start_recipe "$@"
data=$work/data exp=$work/exp

heading() { printf '%-52s %6s %9s\n' "$1" EER Accuracy; }

scored() { printf '%-52s %6.1f %9.1f\n' "$1" "$(value_of eer "$2")" "$(value_of accuracy "$2")"; }

# row TITLE NGRAMS [CV-OPTION...]: scores go to NGRAMS.score, and a row of the table to stdout.
row() {
  local title=$1 ngrams=$2 score=$2.score
  shift 2
  [[ $# -eq 0 ]] || score=$exp/variant.score
  hmmtok classify cv --config=topics-classify --seed=0 "$@" "$ngrams" "$data/labels" >"$score"
  scored "$title" "$score"
}

# plain_row TITLE STEM: for STEM.txt, with no preset.
plain_row() {
  hmmtok extract-ngrams "$2.txt" "$2.plain.ngrams"
  hmmtok classify cv "$2.plain.ngrams" "$data/labels" >"$2.plain.score"
  scored "$1" "$2.plain.score"
}

# tokens_row TITLE NAME: for exp/NAME.txt.
tokens_row() {
  hmmtok extract-ngrams --config=topics-ngrams "$exp/$2.txt" "$exp/$2.ngrams"
  row "$1" "$exp/$2.ngrams"
}

# trained_row TITLE NAME [TRAIN-OPTION...]: self-training from the SGMM's tokens.
trained_row() {
  local title=$1 name=$2
  shift 2
  hmmtok train-hmm --num-rounds=5 --merge-to=50 "$@" "${jobs[@]}" "$data" "$exp/sgmm.txt" "$exp/$name.mdl"
  hmmtok decode "${jobs[@]}" "$exp/$name.mdl" "$data" "$exp/$name.txt"
  tokens_row "$title" "$name"
}

prepare() {
  "$python" "$recipe/local/prepare.py" "$corpus" "$data"
  hmmtok compute-feats --sample-frequency=8000 "${jobs[@]}" "$data"
}

# The tutorial's three commands, with no option that changes a result.
tutorial() {
  local folder=$exp/tutorial
  hmmtok discover --report=false "${jobs[@]}" "$data" "$folder"
  heading "Default options, as in the tutorial"
  plain_row "discover, extract-ngrams, classify cv" "$folder/units"
  plain_row "The same classifier, on the SGMM's tokens" "$exp/sgmm"
  echo "eer_tutorial $(value_of eer "$folder/units.plain.score")"
  echo "accuracy_tutorial $(value_of accuracy "$folder/units.plain.score")"
  echo "eer_tutorial_sgmm $(value_of eer "$exp/sgmm.plain.score")"
}

paper_table() {
  hmmtok segment "${jobs[@]}" "$data" "$exp/bounds.txt"
  hmmtok cluster-sgmm --num-units=150 "${jobs[@]}" "$data" "$exp/bounds.txt" "$exp/sgmm.mdl" "$exp/sgmm.txt"
  tutorial
  heading "The paper's table"
  tokens_row "SGMM only" sgmm
  trained_row "HMM, 1 round" one_round --config=topics-hmm --num-rounds=1
  trained_row "HMM, 5 rounds" hmm --config=topics-hmm
  echo "eer_sgmm $(value_of eer "$exp/sgmm.ngrams.score")"
  echo "eer_hmm $(value_of eer "$exp/hmm.ngrams.score")"
}

next_steps() {
  local seed lattices=()
  for seed in 0 1 2; do
    hmmtok discover --config=topics --seed="$seed" --sample-frequency=8000 --report=false "${jobs[@]}" \
      "$data" "$exp/seed$seed"
    hmmtok decode --config=topics-lattices --lattices="$exp/seed$seed/lattices" "${jobs[@]}" \
      "$exp/seed$seed/final.mdl" "$data" /dev/null
    lattices+=("$exp/seed$seed/lattices")
  done
  heading "discover --config=topics"
  tokens_row "One tokenizer" seed0/units
  hmmtok extract-ngrams --config=topics-ngrams "${lattices[0]}" "$exp/lattices.ngrams"
  row "Its lattices" "$exp/lattices.ngrams"
  hmmtok extract-ngrams --config=topics-ngrams "$exp"/seed{0,1,2}/units.txt "$exp/joined.ngrams"
  row "Three tokenizers joined" "$exp/joined.ngrams"
  hmmtok extract-ngrams --config=topics-ngrams "${lattices[@]}" "$exp/best.ngrams"
  row "Their lattices joined" "$exp/best.ngrams"
  echo "eer_best $(value_of eer "$exp/best.ngrams.score")"
  echo "accuracy_best $(value_of accuracy "$exp/best.ngrams.score")"
}

techniques() {
  [[ $ablation == true ]] || return 0
  heading "Five rounds from the SGMM"
  trained_row "Plain" plain
  trained_row "Plain, but all 150 units, not merged to 50" unmerged --merge-to=0
  trained_row "+ VTLN" vtln --vtln
  trained_row "+ HLDA of 9 spliced frames" hlda --hlda-dim=39 --splice=4
  trained_row "+ HLDA of the deltas (semi-tied)" semi_tied --hlda-dim=39 --splice=0
  trained_row "+ state-tied mixtures" tied --emissions=state-tied
  trained_row "+ trigram" trigram --lm-order=3
  trained_row "+ SAT, and fMLLR in a second pass" sat --sat
  hmmtok decode --mllr "${jobs[@]}" "$exp/sat.mdl" "$data" "$exp/mllr.txt"
  tokens_row "+ SAT, fMLLR and MLLR" mllr
  trained_row "+ voices" voices --num-voices=-1
  heading "The classifier, on one tokenizer of discover"
  row "No selection or expansion: all 1- to 5-grams" "$exp/seed0/units.ngrams" --base-order=5
  row "No IDF" "$exp/seed0/units.ngrams" --idf=false
  row "Linear SVM" "$exp/seed0/units.ngrams" --svm=linear
  row "No normalisation of scores" "$exp/seed0/units.ngrams" --score-norm=none
}

with_encoder() {
  local folder=$exp/encoder
  [[ -n $encoder ]] || return 0
  encoder_units "$data" "$data" "$folder"
  heading "Default options, with an encoder"
  plain_row "discover, extract-ngrams, classify cv" "$folder/units"
  plain_row "The same classifier, on k-means units" "$folder/kmeans"
  echo "eer_encoder $(value_of eer "$folder/units.plain.score")"
  echo "accuracy_encoder $(value_of accuracy "$folder/units.plain.score")"
}

# drinks_among_terms FOLDER DATA [KEY-PREFIX]: with FOLDER/final.mdl. The labels serve only to score, and for the page.
drinks_among_terms() {
  hmmtok find-terms --labels="$data/labels" "${jobs[@]}" "$1/final.mdl" "$2" "$1/terms"
  "$python" "$recipe/local/score_drinks.py" --prefix="${3:-}" "$data" "$1/terms"
}

terms() {
  drinks_among_terms "$exp/tutorial" "$data"
  [[ -z $encoder ]] || drinks_among_terms "$exp/encoder" "$exp/encoder/data" encoder_
}

stage 0 prepare
stage 1 paper_table
stage 2 next_steps
stage 3 techniques
stage 4 with_encoder
stage 5 terms
finish_recipe
