#!/usr/bin/env bash
# Word recognition, classification and adaptation on spoken digits. CORPUS-DIR is the Free Spoken Digit Dataset
# (github.com/Jakobovski/free-spoken-digit-dataset), or holds Kaldi data directories train/ and test/, as for TIDIGITS.
#   --speakers 'A B'  whom PLSA adapts to. By default FSDD's four non-native speakers, or the first four of test/.
#   --noise DIR       a folder of recordings for each kind of noise. By default esc10, beside CORPUS-DIR.
#   --ablation true   also try PLSA with every set of factors at four ranks, which takes longer than the rest of it.
speakers='' noise='' ablation=false
options=(speakers noise ablation)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
# shellcheck source=recipes/digits/local/som.sh
source "$recipe/local/som.sh"
# shellcheck source=recipes/digits/local/classify.sh
source "$recipe/local/classify.sh"
# shellcheck source=recipes/digits/local/plsa.sh
source "$recipe/local/plsa.sh"
# shellcheck source=recipes/digits/local/silence.sh
source "$recipe/local/silence.sh"
start_recipe "$@"
data=$work/data

prepare() {
  "$python" "$recipe/local/prepare.py" "$corpus" "$data"
  for set in all train test train_sub dev strings_train strings_dev strings_test pauses_test; do
    hmmtok compute-feats "${jobs[@]}" "$data/$set"
  done
}

# Whole-word models: one for the corpus's own utterances, and one for connected strings.
supervised() {
  local exp=$work/exp/supervised
  hmmtok train-hmm --supervised --config=digits-words "${jobs[@]}" "$data/train" "$data/train/text" "$exp/words.mdl"
  hmmtok decode --grammar="$data/grammar.txt" "${jobs[@]}" "$exp/words.mdl" "$data/test" "$exp/test.txt"
  hmmtok score wer "$data/test/text" "$exp/test.txt" | value_of ser |
    awk '{ printf "supervised_accuracy %.2f\n", 100 - $1 }'
  hmmtok train-hmm --supervised --config=digits-strings "${jobs[@]}" \
    "$data/strings_train" "$data/strings_train/text" "$exp/strings.mdl"
  hmmtok decode "${jobs[@]}" "$exp/strings.mdl" "$data/strings_test" "$exp/strings_test.txt"
  hmmtok score wer "$data/strings_test/text" "$exp/strings_test.txt" | value_of wer | sed 's/^/strings_wer /'
}

stage 0 prepare
stage 1 supervised
stage 2 som_table
stage 3 classification
stage 4 plsa_tables
stage 5 silence_tables
finish_recipe
