#!/usr/bin/env bash
# Unit discovery on Mboshi (github.com/besacier/mboshi-french-parallel-corpus), scored against its phone times.
# Stage 1 is `hmmtok discover` taken apart into the small commands. No stage trains on the phones;
# stage 6 aligns the words.
#   --noise DIR      sounds for the noisy long takes. By default esc10, beside CORPUS-DIR.
#   --encoder NAME   also find units with this pretrained encoder, such as openai/whisper-base.
#   --ablation true  also run the Dirichlet process from other starts, and for longer.
seeds="0 1 2" noise='' encoder='' ablation=false
options=(seeds noise encoder ablation)
# shellcheck source=recipes/utils/recipe.sh
source "$(dirname "$0")/../utils/recipe.sh"
# shellcheck source=recipes/utils/encoder.sh
source "$recipes/utils/encoder.sh"
start_recipe "$@"
data=$work/data exp=$work/exp phones=$work/data/phones.ctm

heading() { printf '%-34s %6s %6s %10s %9s %7s %6s %12s\n' "$1" units NMI 'speech NMI' precision recall F 'CPU min/h'; }

# row NAME CTM [CPU-FILE]: scores against $phones go to CTM.score, and a row of the table to stdout.
row() {
  local key cells=() cost=-
  hmmtok score units "$phones" "$2" >"$2.score"
  for key in num_units nmi speech_nmi precision recall f; do cells+=("$(value_of "$key" "$2.score")"); done
  [[ $# -lt 3 ]] || cost=$(cpu_minutes_per_hour "$3")
  printf '%-34s %6d %6.1f %10.1f %9.1f %7.1f %6.1f %12s\n' "$1" "${cells[@]}" "$cost"
}

cpu_minutes_per_hour() { awk -v frames="$(<"$exp/frames")" '{ printf "%.2f\n", $1 / 60 / (frames / 360000) }' "$1"; }

decoded() {
  hmmtok decode "${jobs[@]}" --ctm="$1.ctm" "$1" "$data" "$1.txt"
  echo "$1.ctm"
}

prepare() {
  "$python" "$recipe/local/prepare.py" "$corpus" "$data"
  hmmtok compute-feats --norm-level "${jobs[@]}" "$data"
  mkdir -p "$exp"
  hmmtok info "$data/feats.scp" | value_of frames >"$exp/frames"
}

step_by_step() {
  hmmtok segment "${jobs[@]}" "$data" "$exp/bounds.txt"
  # A small model learns a feature space in which speakers differ less.
  hmmtok cluster-sgmm --num-units=40 "${jobs[@]}" "$data" "$exp/bounds.txt" "$exp/pilot-sgmm.mdl" "$exp/pilot-sgmm.txt"
  hmmtok train-hmm --config=pilot "${jobs[@]}" "$data" "$exp/pilot-sgmm.txt" "$exp/pilot.mdl"
  # In that space, start with too many units, and merge them.
  local space=--features-from=$exp/pilot.mdl
  hmmtok cluster-sgmm "$space" --num-units=250 "${jobs[@]}" "$data" "$exp/bounds.txt" "$exp/sgmm.mdl" "$exp/sgmm.txt"
  hmmtok train-hmm "$space" --config=units-merging "${jobs[@]}" "$data" "$exp/sgmm.txt" "$exp/merged.mdl"
  heading "Small commands"
  row "pilot" "$(decoded "$exp/pilot.mdl")"
  row "merged" "$(decoded "$exp/merged.mdl")"
  # Those units learn a feature space of their own, and grow.
  hmmtok train-hmm "$space" --config=units "${jobs[@]}" "$data" "$exp/merged.mdl.txt" "$exp/hmm.mdl"
  row "self-training" "$(decoded "$exp/hmm.mdl")"
}

discovery() {
  local seed key scores=()
  heading "discover"
  for seed in $seeds; do
    timed "$exp/seed$seed.cpu" hmmtok discover --seed="$seed" "${jobs[@]}" "$corpus" "$exp/seed$seed"
    row "seed $seed" "$exp/seed$seed/units.ctm" "$exp/seed$seed.cpu"
    scores+=("$exp/seed$seed/units.ctm.score")
  done
  for key in nmi speech_nmi f; do
    echo "$key $(cat "${scores[@]}" | value_of "$key" | mean)"
  done
  echo "cpu_minutes_per_hour $(for seed in $seeds; do cpu_minutes_per_hour "$exp/seed$seed.cpu"; done | mean)"
}

dirichlet_process() {
  local key space=--features-from=$exp/pilot.mdl
  hmmtok segment --landmarks --ctm="$exp/landmarks.ctm" "${jobs[@]}" "$data" "$exp/landmarks.txt"
  timed "$exp/dphmm.cpu" hmmtok train-dphmm "$space" "${jobs[@]}" "$data" "$exp/dphmm.mdl"
  awk -v all="$(wc -l <"$data/feats.scp")" 'int(NR * 300 / all) > int((NR - 1) * 300 / all)' "$data/feats.scp" >"$exp/300.scp"
  hmmtok train-dphmm "$space" "${jobs[@]}" "$exp/300.scp" "$exp/dphmm300.mdl"
  heading "Dirichlet process"
  row "300 utterances" "$(decoded "$exp/dphmm300.mdl")"
  row "all utterances" "$(decoded "$exp/dphmm.mdl")" "$exp/dphmm.cpu"
  for key in nmi speech_nmi f; do echo "dphmm_$key $(value_of "$key" "$exp/dphmm.mdl.ctm.score")"; done
  echo "dphmm_cpu_minutes_per_hour $(cpu_minutes_per_hour "$exp/dphmm.cpu")"
  echo "dphmm_units_300 $(hmmtok info "$exp/dphmm300.mdl" | value_of units)"
  echo "dphmm_units $(hmmtok info "$exp/dphmm.mdl" | value_of units)"
  hmmtok score units "$data/phones.ctm" "$exp/landmarks.ctm" | sed -En 's/^(recall|precision) /landmark_&/p'
}

map() {
  timed "$exp/som.cpu" hmmtok train-som --features-from="$exp/pilot.mdl" --map-shape=11x9 "${jobs[@]}" "$data" "$exp/som.mdl"
  heading "Self-organizing map"
  row "11 x 9" "$(decoded "$exp/som.mdl")" "$exp/som.cpu"
}

# joined_row NAME TITLE [JOIN-OPTION...]
joined_row() {
  local name=$1 title=$2 key folder=$exp/$1 phones=$exp/$1/phones.ctm
  shift 2
  "$python" "$recipe/local/long_takes.py" "$@" "$data" "$folder"
  hmmtok discover --report=false "${jobs[@]}" "$folder/audio" "$folder"
  row "$title" "$folder/units.ctm"
  for key in speech_nmi f; do echo "${name}_$key $(value_of "$key" "$folder/units.ctm.score")"; done
}

long_takes() {
  local sounds=${noise:-$corpus/../esc10}
  [[ -z $noise || -d $noise ]] || die "--noise $noise: no such folder; give one that holds recordings of noise"
  heading "discover, on long takes"
  joined_row joined "Joined"
  if [[ -d $sounds ]]; then
    joined_row noisy "Joined, in noise at 10 dB" --noise="$sounds"
  else
    echo "The noisy takes are left out: there is no esc10 beside the corpus. Give --noise DIR."
  fi
}

# aligned NAME AUDIO REFERENCE
aligned() {
  local out=$exp/aligned_$1 seconds
  timed "$out.cpu" hmmtok align-text "${jobs[@]}" "$2" "$out"
  hmmtok score words "$3" "$out/words.ctm" | sed -n "s/^within_/$1_&/p"
  seconds=$(hmmtok info "$2" | value_of seconds)
  awk -v name="$1" -v seconds="$seconds" '{ printf "%s_cpu_minutes_per_hour %.2f\n", name, 60 * $1 / seconds }' "$out.cpu"
}

# Words from their letters alone. Their times serve only to score.
word_times() {
  local clips=$exp/clips takes=$exp/takes
  mkdir -p "$clips"
  awk '{ text[$1] = text[$1] " " $5 } END { for (key in text) print key text[key] }' "$data/words.ctm" | sort >"$clips/text"
  lines_of "$clips/text" "$data/wav.scp" >"$clips/wav.scp"
  aligned clips "$clips" "$data/words.ctm"
  "$python" "$recipe/local/long_takes.py" --transcripts "$data" "$takes"
  aligned takes "$takes/audio" "$takes/words.ctm"
  "$python" "$recipe/local/score_doubts.py" "$takes" "$exp/aligned_takes"
}

# example_row STEM TITLE MODEL DOCUMENTS [SEARCH-OPTION...]
example_row() {
  local stem=$1 title=$2 model=$3 documents=$4
  shift 4
  hmmtok search --spans="$exp/examples.ctm" "${jobs[@]}" "$@" "$model" "$documents" "$documents" "$stem.hits"
  "$python" "$recipe/local/one_example.py" --hits="$stem.hits" "$data" "$exp" >"$stem.score"
  printf '%-34s %6.1f\n' "$title" "$(value_of map "$stem.score")"
}

# terms_row OUT-DIR TITLE MODEL INDEX [FIND-TERMS-OPTION...]
terms_row() {
  local out=$1 title=$2 model=$3 index=$4
  shift 4
  timed "$out.cpu" hmmtok find-terms "${jobs[@]}" "$@" "$model" "$index" "$out"
  hmmtok score terms "$phones" "$out/terms.ctm" >"$out.score"
  printf '%-34s %6.1f %9.1f %12s\n' "$title" "$(value_of ned "$out.score")" "$(value_of coverage "$out.score")" \
    "$(cpu_minutes_per_hour "$out.cpu")"
}

# terms_of FOLDER TITLE DATA [KEY-PREFIX]: search by one example, and the recurring terms, with FOLDER/final.mdl.
terms_of() {
  local folder=$1 title=$2 documents=$3 prefix=${4:-} model=$1/final.mdl index=$1/index key
  rm -rf "$index" # an earlier run's model may differ
  hmmtok index "${jobs[@]}" "$model" "$documents" "$index"
  "$python" "$recipe/local/one_example.py" "$data" "$exp"
  printf '%-34s %6s\n' "One example, $title" MAP
  example_row "$folder/scan" "Full scan" "$model" "$documents"
  example_row "$folder/indexed" Index "$model" "$index"
  example_row "$folder/few" "Index, 100 candidates" "$model" "$index" --candidates=100
  printf '%-34s %6s %9s %12s\n' "find-terms, $title" NED coverage 'CPU min/h'
  terms_row "$folder/terms" Defaults "$model" "$index"
  terms_row "$folder/apart" "No overlap" "$model" "$index" --overlap=false
  echo "${prefix}example_map $(value_of map "$folder/scan.score")"
  for key in ned coverage; do echo "${prefix}terms_$key $(value_of "$key" "$folder/terms.score")"; done
}

terms() { terms_of "$exp/seed${seeds%% *}" MFCCs "$data"; }

with_encoder() {
  local key folder=$exp/encoder
  [[ -n $encoder ]] || return 0
  encoder_units "$corpus" "$data" "$folder"
  heading "With an encoder"
  row discover "$folder/units.ctm" "$folder/cpu"
  row k-means "$folder/kmeans.ctm"
  for key in nmi speech_nmi f; do echo "encoder_$key $(value_of "$key" "$folder/units.ctm.score")"; done
  echo "encoder_features_cpu_minutes_per_hour $(cpu_minutes_per_hour "$folder/features.cpu")"
  terms_of "$folder" encoder "$folder/data" encoder_
  printf '%-34s %6s\n' "One example, k-means" MAP
  example_row "$folder/kmeans" "Full scan" "$folder/kmeans.mdl" "$folder/data"
}

# started_row TITLE NAME [TRAIN-DPHMM-OPTION...]
started_row() {
  hmmtok train-dphmm --features-from="$exp/pilot.mdl" "${@:3}" "${jobs[@]}" "$data" "$exp/$2.mdl"
  row "$1" "$(decoded "$exp/$2.mdl")"
}

other_starts() {
  [[ $ablation == true ]] || return 0
  heading "Dirichlet process, otherwise"
  started_row "From 20 units" from20 --initial-units=20
  started_row "From 300 units" from300 --initial-units=300
  started_row "For 80 sweeps" longer --num-rounds=80
}

stage 0 prepare
stage 1 step_by_step
stage 2 discovery
stage 3 dirichlet_process
stage 4 map
stage 5 long_takes
stage 6 word_times
stage 7 terms
stage 8 with_encoder
stage 9 other_starts
finish_recipe
