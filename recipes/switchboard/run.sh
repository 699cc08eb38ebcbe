#!/usr/bin/env bash
# Topic detection on Switchboard-1 Release 2 (LDC97S62) with no transcripts, as in BBN's paper.
# It has been run only on a generated miniature (local/miniature.py), never on the real corpus.
#   --conv-tab FILE  conv_tab.csv, if it is not under CORPUS-DIR.
#   --config NAME    options for train-hmm: a preset or a file. By default paper-bbn.
conv_tab='' config=paper-bbn
options=(conv_tab config)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
start_recipe "$@"
data=$work/data exp=$work/exp

prepare() {
  "$python" "$recipe/local/prepare.py" ${conv_tab:+--conv-tab="$conv_tab"} "$corpus" "$data"
  for set in units train test; do
    hmmtok compute-feats --num-ceps=14 --low-freq=125 --high-freq=3750 "${jobs[@]}" "$data/$set"
  done
}

# detect NAME: tokenize with exp/NAME.mdl, train the classifier and test it.
detect() {
  local name=$1 folder=$exp/$1 set how=(--mllr)
  for set in train test; do
    [[ $name != sgmm ]] || how=(--sgmm --bounds="$exp/$set.bounds")
    hmmtok decode "${how[@]}" "${jobs[@]}" "$exp/$name.mdl" "$data/$set" "$folder/$set.txt"
    hmmtok extract-ngrams --order=5 --utt2doc="$data/$set/utt2doc" "$folder/$set.txt" "$folder/$set.ngrams"
  done
  hmmtok classify train --config=paper-bbn-classify "$folder/train.ngrams" "$data/train/labels" "$folder/classifier" \
    >"$folder/telling.tsv"
  hmmtok classify apply "$folder/classifier" "$folder/test.ngrams" "$folder/scores.txt"
  hmmtok score topics --trials="$data/test/trials" "$data/test/labels" "$folder/scores.txt" >"$folder/score"
}

sgmm() {
  local set
  for set in units train test; do # the paper cuts segments in 14 band powers, and models their cepstra
    hmmtok compute-feats --feature-type=fbank --num-mel-bins=14 --low-freq=125 --high-freq=3750 "${jobs[@]}" \
      "$data/$set" "ark:$exp/bands.ark"
    hmmtok segment "${jobs[@]}" "ark:$exp/bands.ark" "$exp/$set.bounds"
    rm -f "$exp"/bands.ark*
  done
  hmmtok cluster-sgmm --config=paper-bbn-sgmm "${jobs[@]}" \
    "$data/units" "$exp/units.bounds" "$exp/sgmm.mdl" "$exp/sgmm.txt"
  detect sgmm
}

one_round() {
  hmmtok train-hmm --config="$config" --num-rounds=1 "${jobs[@]}" "$data/units" "$exp/sgmm.txt" "$exp/one_round.mdl"
  detect one_round
}

all_rounds() {
  hmmtok train-hmm --config="$config" "${jobs[@]}" "$data/units" "$exp/sgmm.txt" "$exp/hmm.mdl"
  detect hmm
}

table() {
  local name
  printf '%-22s %6s %10s\n' Tokenizer EER "The paper's" \
    'SGMM only' "$(value_of eer "$exp/sgmm/score")" 30.2 \
    'HMM, 1 round' "$(value_of eer "$exp/one_round/score")" 16.1 \
    'HMM, all rounds' "$(value_of eer "$exp/hmm/score")" 12.5
  for name in sgmm one_round hmm; do echo "eer_$name $(value_of eer "$exp/$name/score")"; done
}

stage 0 prepare
stage 1 sgmm
stage 2 one_round
stage 3 all_rounds
stage 4 table
finish_recipe
