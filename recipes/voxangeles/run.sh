#!/usr/bin/env bash
# Unit discovery on VoxAngeles (github.com/pacscilab/voxangeles): single words of many languages, all trained together.
# CORPUS-DIR holds audio/, with a folder of recordings for each language, and phones.ctm, which serves only to score.
#   --encoder NAME  also find units with this pretrained encoder, such as openai/whisper-base.
seeds="0 1 2" encoder=''
options=(seeds encoder)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
# shellcheck source=recipes/utils/encoder.sh
source "$recipes/utils/encoder.sh"
start_recipe "$@"
data=$work/data exp=$work/exp phones=$corpus/phones.ctm
[[ -d $corpus/audio && -f $phones ]] || die "$corpus: needs audio/ and phones.ctm; see docs/recipes.md"

heading() { printf '%-24s %6s %6s %9s %7s %6s\n' "$1" units NMI precision recall F; }

# row NAME CTM: scores go to CTM.score, and a row of the table to stdout.
row() {
  local key cells=()
  hmmtok score units "$phones" "$2" >"$2.score"
  for key in num_units nmi precision recall f; do cells+=("$(value_of "$key" "$2.score")"); done
  printf '%-24s %6d %6.1f %9.1f %7.1f %6.1f\n' "$1" "${cells[@]}"
}

prepare() { hmmtok make-data "$corpus/audio" "$data"; }

discovery() {
  local seed key scores=()
  heading discover
  for seed in $seeds; do
    hmmtok discover --seed="$seed" --report=false "${jobs[@]}" "$data" "$exp/seed$seed"
    row "seed $seed" "$exp/seed$seed/units.ctm"
    scores+=("$exp/seed$seed/units.ctm.score")
  done
  for key in nmi precision recall f; do echo "$key $(cat "${scores[@]}" | value_of "$key" | mean)"; done
}

with_encoder() {
  local key folder=$exp/encoder
  [[ -n $encoder ]] || return 0
  encoder_units "$data" "$data" "$folder"
  heading "With an encoder"
  row discover "$folder/units.ctm"
  row k-means "$folder/kmeans.ctm"
  for key in nmi f; do echo "encoder_$key $(value_of "$key" "$folder/units.ctm.score")"; done
}

stage 0 prepare
stage 1 discovery
stage 2 with_encoder
finish_recipe
