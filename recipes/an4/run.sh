#!/usr/bin/env bash
# Word recognition and spoken term search on CMU's AN4 (github.com/cmusphinx/an4).
# Decoding weights are chosen on speakers held out of the training set, and then used once on the test set.
#   --encoder NAME  also search with units from this pretrained encoder, such as openai/whisper-base.
#   --terms 'A B'   the words to search for. By default the ten commonest of two or more syllables.
terms="SEVEN ENTER W SIXTY RUBOUT TWENTY FIFTY ZERO THIRTY ERASE" encoder=''
options=(terms encoder)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
# shellcheck source=recipes/utils/term_search.sh
source "$recipes/utils/term_search.sh"
# shellcheck source=recipes/utils/encoder.sh
source "$recipes/utils/encoder.sh"
start_recipe "$@"
data=$work/data exp=$work/exp

prepare() {
  "$python" "$recipe/local/prepare.py" "$corpus" "$data"
  for set in all train train_sub dev test; do
    hmmtok compute-feats "${jobs[@]}" "$data/$set"
  done
}

# best_weights MODEL [DECODE-OPTION...]: dev's lowest WER, and the LM weight and penalty that give it.
best_weights() {
  local model=$1 pair weight penalty
  shift
  for pair in 8,0 10,20 14,0 18,20; do
    weight=${pair%,*} penalty=${pair#*,}
    hmmtok decode --lm="$data/lm.arpa" --lm-weight="$weight" --insertion-penalty="$penalty" "$@" "${jobs[@]}" \
      "$model" "$data/dev" "$model.dev.txt"
    echo "$(hmmtok score wer "$data/dev/text" "$model.dev.txt" | value_of wer) $weight $penalty"
  done >"$model.weights"
  sort -s -n -k1,1 "$model.weights" | sed -n 1p
}

# system NAME KEY [DECODE-OPTION...]: train with conf/an4-NAME.conf, and print a row and a `KEY value` line.
system() {
  local name=$1 key=$2 folder=$exp/$1 set best dev weight penalty errors=() field speed
  shift 2
  for set in train_sub train; do
    hmmtok train-hmm --supervised --config="an4-$name" --lexicon="$data/lexicon_positions.txt" "${jobs[@]}" \
      "$data/$set" "$data/$set/text" "$folder/$set.mdl"
  done
  best=$(best_weights "$folder/train_sub.mdl" "$@")
  read -r dev weight penalty <<<"$best"
  timed "$folder/test.cpu" hmmtok decode --lm="$data/lm.arpa" --lm-weight="$weight" --insertion-penalty="$penalty" \
    "$@" "${jobs[@]}" "$folder/train.mdl" "$data/test" "$folder/test.txt"
  hmmtok score wer "$data/test/text" "$folder/test.txt" >"$folder/test.score"
  for field in wer substitutions deletions insertions; do errors+=("$(value_of "$field" "$folder/test.score")"); done
  speed=$(hmmtok info "$data/test/feats.scp" | value_of frames | awk -v cpu="$(<"$folder/test.cpu")" '{ print $1 / 100 / cpu }')
  printf '%-16s %9s %7s %7s %8s %4s %4s %4s %11s\n' System 'LM weight' Penalty 'Dev WER' 'Test WER' Sub Del Ins 'x real time'
  printf '%-16s %9s %7s %7s %8s %4s %4s %4s %11.0f\n' "$name" "$weight" "$penalty" "$dev" "${errors[@]}" "$speed"
  echo "$key ${errors[0]}"
  printf '%s_speed %.0f\n' "${key/wer/decoding}" "$speed"
}

# The beams are about the narrowest that cost nothing on dev.
triphones() { system triphones wer --beam=200; }
adapted() { system adapted wer_adapted --beam=180 --mllr --adapt-passes=2; }
semicontinuous() { system semicontinuous wer_semicontinuous --beam=100; }

# The transcripts serve only to cut out the examples and to score. The units are learnt from the audio alone.
search() {
  local folder=$exp/search
  hmmtok align "${jobs[@]}" "$exp/triphones/train.mdl" "$data/train" "$data/train/text" "$folder/words.ctm"
  "$python" "$recipe/local/examples.py" --terms="$terms" --alignment="$folder/words.ctm" "$data" "$folder"
  hmmtok compute-feats "${jobs[@]}" "$folder/documents"
  hmmtok discover --report=false "${jobs[@]}" "$data/all" "$folder/units"
  compare_searches "$folder" "$folder/units/final.mdl" "$data/all" "$data/train" "$folder/examples.ctm" "$folder/documents"
}

units_heading() { printf '%-34s %6s %10s %9s %7s %6s\n' "$1" NMI 'speech NMI' precision recall F; }

# units_row TITLE CTM
units_row() {
  local key cells=()
  hmmtok score units "$exp/phones.ctm" "$2" >"$2.score"
  for key in nmi speech_nmi precision recall f; do cells+=("$(value_of "$key" "$2.score")"); done
  printf '%-34s %6.1f %10.1f %9.1f %7.1f %6.1f\n' "$1" "${cells[@]}"
}

# The search's units, against the phones of the triphones' forced alignment.
units() {
  hmmtok align --strict --unit-ctm="$exp/positions.ctm" "${jobs[@]}" "$exp/triphones/train.mdl" \
    "$data/train" "$data/train/text" /dev/null
  sed -E 's/_[BIES]( |$)/\1/' "$exp/positions.ctm" >"$exp/phones.ctm"
  units_heading "Against forced alignment"
  units_row discover "$exp/search/units/units.ctm"
}

with_encoder() {
  local folder=$exp/encoder
  [[ -n $encoder ]] || return 0
  encoder_units "$data/all" "$data/all" "$folder"
  units_heading "With an encoder"
  units_row discover "$folder/units.ctm"
  units_row k-means "$folder/kmeans.ctm"
  encoded_copy "$folder/final.mdl" "$exp/search/documents" "$folder/documents"
  local task=("$folder/data" "$exp/search/examples.ctm" "$folder/documents")
  search_heading
  search_row "$folder/kmeans" "k-means' posteriors" "$folder/kmeans.mdl" "${task[@]}" "$folder/documents/text"
  model_rows "$folder/search" "encoder units' posteriors" "$folder/final.mdl" "${task[@]}"
}

stage 0 prepare
stage 1 triphones
stage 2 adapted
stage 3 semicontinuous
stage 4 search
stage 5 units
stage 6 with_encoder
finish_recipe
