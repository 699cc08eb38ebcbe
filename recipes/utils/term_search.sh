# shellcheck shell=bash disable=SC2154
# Term search with our units, beside its two usual baselines. It needs recipe.sh.

search_heading() { printf '%-34s %6s %6s %6s %6s\n' 'DTW on' P@N MAP EER MTWV; }

# search_row STEM TITLE MODEL QUERY-DATA EXAMPLES-CTM DOCUMENTS TEXT [SEARCH-OPTION...]: writes STEM.hits and STEM.score.
search_row() {
  local stem=$1 title=$2 model=$3 queries=$4 examples=$5 documents=$6 text=$7 key cells=()
  shift 7
  hmmtok search --spans="$examples" --max-hits=100000 "${jobs[@]}" "$@" "$model" "$queries" "$documents" "$stem.hits"
  hmmtok score search "$text" "$stem.hits" >"$stem.score"
  for key in p_at_n map eer mtwv; do cells+=("$(value_of "$key" "$stem.score")"); done
  printf '%-34s %6.1f %6.1f %6.1f %6.1f\n' "$title" "${cells[@]}"
}

# model_rows STEM TITLE MODEL QUERY-DATA EXAMPLES-CTM DOCUMENTS-DATA: by the full scan, and in STEM.index.
# A small corpus has hardly more places than are rescored by default, so the last row leaves more to the fast pass.
model_rows() {
  local stem=$1 title=$2 model=$3 queries=$4 examples=$5 documents=$6
  search_row "$stem" "$title" "$model" "$queries" "$examples" "$documents" "$documents/text"
  rm -rf "$stem.index" # an earlier run's model may differ
  hmmtok index "${jobs[@]}" "$model" "$documents" "$stem.index"
  local indexed=("$model" "$queries" "$examples" "$stem.index" "$documents/text")
  search_row "$stem.indexed" '  in an index' "${indexed[@]}"
  search_row "$stem.few" '  with 500 candidates' "${indexed[@]}" --candidates=500
}

# compare_searches FOLDER MODEL TRAINING-DATA QUERY-DATA EXAMPLES-CTM DOCUMENTS-DATA
compare_searches() {
  local folder=$1 model=$2 training=$3 task=("$4" "$5" "$6") text=$6/text
  hmmtok train-gmm "${jobs[@]}" "$training" "$folder/gmm.mdl"
  search_heading
  search_row "$folder/mfcc" MFCCs "$folder/gmm.mdl" "${task[@]}" "$text" --compare=features
  search_row "$folder/gmm" 'GMM posteriors' "$folder/gmm.mdl" "${task[@]}" "$text" --config=search-gmm
  model_rows "$folder/units" "units' posteriors" "$model" "${task[@]}"
  awk '$1 == "p_at_n" { misses[++n] = 100 - $2 }
    END { print "search_misses_cut", misses[1] ? sprintf("%.1f", 100 - 100 * misses[2] / misses[1]) : "nan" }' \
    "$folder/gmm.score" "$folder/units.score"
}
